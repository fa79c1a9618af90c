"""How large a data file may be. Past these limits it is refused before it can fill the memory."""

from epifit.errors import InputError
from epifit.messages import tr

LIMITS = {
    "bytes": 1_000_000_000,
    "rows": 20_000_000,
    "columns": 20_000,
    "cells": 200_000_000,
    "characters in a cell": 50_000,
}
STREAM_LIMITS = {"bytes of text": 10_000_000_000, "distinct cells": 25_000_000}


def check_limit(name: str, what: str, amount: int) -> None:
    limits = LIMITS | STREAM_LIMITS
    if amount > limits[what]:
        names = {
            "bytes": tr("read.bytes"),
            "rows": tr("read.rows"),
            "columns": tr("read.columns"),
            "cells": tr("read.cells"),
            "characters in a cell": tr("read.characters"),
            "bytes of text": tr("read.bytes"),
            "distinct cells": tr("read.distinct_cells"),
        }
        raise InputError(tr("read.over_limit", file=name, limit=limits[what], what=names[what]))
