"""The command line's language: a study's own, and before there is one, --language or the locale."""

import re
from contextvars import ContextVar
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer
from typer.main import get_command

from epifit.errors import InputError, suggest
from epifit.messages import LANGUAGES, for_translation, locale_language, spoken, tr, translated

if TYPE_CHECKING:
    from epifit.report.overview import Listed

asked: ContextVar[str | None] = ContextVar("asked", default=None)

# Typer writes these itself, and offers no hook for most of them. Each {} stands for any text.
PARSER_PHRASES = (
    for_translation("Usage: "),
    for_translation("Options:"),
    for_translation("Arguments:"),
    for_translation("Commands:"),
    for_translation("[OPTIONS]"),
    for_translation("COMMAND [ARGS]"),
    for_translation("[required]"),
    for_translation("[default:"),
    for_translation("Show this message and exit."),
    for_translation("Try '{}' for help."),
    for_translation("Missing argument"),
    for_translation("Missing option"),
    for_translation("Missing command"),
    for_translation("No such option"),
    for_translation("No such command"),
    for_translation("Did you mean"),
    for_translation("Possible options"),
    for_translation("Invalid value for"),
    for_translation("Input should be a valid integer, unable to parse string as an integer"),
    for_translation("Input should be a valid number, unable to parse string as a number"),
    for_translation("Input should be greater than or equal to"),
    for_translation("is not a valid integer"),
    for_translation("is not a valid int"),
    for_translation("is not a valid float range"),
    for_translation("is not a valid float"),
    for_translation("is not in the range"),
    for_translation("Option '{}' requires an argument"),
    for_translation("Option '{}' does not take a value"),
    for_translation("Got unexpected extra argument{} ("),
)


def choose_language(arguments: list[str]) -> None:
    """Before the arguments are parsed, so that help and the parser's complaints speak it too."""
    spoken.set(locale_language())
    words = [part for one in arguments for part in (one.split("=", 1) if one.startswith("--language=") else [one])]
    if "--language" in words[:-1]:
        if (language := words[words.index("--language") + 1]) not in LANGUAGES:
            raise InputError(tr('--language is "{}". {}', language, suggest(language, LANGUAGES)))
        asked.set(language)
        spoken.set(language)


def follow(versions: "list[Listed]") -> None:
    from epifit.report.overview import common_language

    spoken.set(asked.get() or common_language(versions))


def _flag(
    language: Annotated[
        str | None,
        Option(
            metavar="CODE",
            expose_value=False,
            help="en or es, unless the study names its own. By default the locale's.",
        ),
    ] = None,
) -> None: ...


def localise(command: Any) -> None:
    """Give a command, and those under it, the flag --language and its help in the language being spoken."""
    carrier = Typer(add_completion=False)
    carrier.command()(_flag)
    command.params += get_command(carrier).params
    for one in (command, *command.params):
        one.help = one.help and translated(one.help)
    english = command.get_help
    command.get_help = lambda context: parser_text(english(context))
    for under in getattr(command, "commands", {}).values():
        localise(under)


def parser_text(english: str) -> str:
    for phrase in PARSER_PHRASES if spoken.get() != "en" else ():
        pattern = re.escape(phrase).replace(r"\{\}", "(.*?)").replace("\\ ", r"\s")
        english = re.sub(pattern, translated(phrase).replace("{}", r"\1"), english)
    return english
