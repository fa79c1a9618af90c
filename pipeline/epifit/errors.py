"""The failures that users see. A message says where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class EpifitError(Exception):
    """A failure with a message meant for the user."""

    exit_status = 2


class InputError(EpifitError, ValueError):
    """The study, the data or the arguments are wrong, or a source cannot be had."""


class UnavailableError(InputError):
    """A pinned download can be had from nowhere."""


class NumericalError(EpifitError, ArithmeticError):
    """The input is well formed, but the computation failed."""

    exit_status = 3


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote some names, and count the rest."""
    quoted = [f'"{name}"' for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), by_case, n=1, cutoff=0.7)
    if near:
        return f'Did you mean "{by_case[near[0]]}"?'
    return f"Choose from {listing(by_case.values(), 24)}." if by_case else "There is none to choose from."
