"""The `epifit` command: arguments in, messages out. Each command imports what it needs when it runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from epifit import __version__
from epifit.cli import listings, stages, starter
from epifit.errors import EpifitError

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for _name, _help in stages.COMMANDS.items():
    app.command(_name, help=_help)(stages.stage_command(_name))
for _command in (starter.init, starter.new, starter.synth, listings.models, listings.history, listings.compare):
    app.command()(_command)
app.command()(listings.score)
app.command(hidden=True)(listings.index)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epifit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Fit epidemic models to case data, with honest uncertainty, scenarios and a report."""


def main() -> None:
    # Importing the libraries makes a million lasting objects. Searching them for cycles, as they come and again at
    # the end, would take a sixth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="epifit")
    except EpifitError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(
            f"Error: {where}{error.strerror or error}. Check the path, the permissions and the free space.",
            file=sys.stderr,
        )
        sys.exit(2)
