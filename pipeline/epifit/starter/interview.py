"""Find all that a file leaves open at once, by trying each answer before it is offered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from epifit.cases.question import Option, Question
from epifit.errors import InputError

Keys = Mapping[str, Any]  # a study's, by their dotted names
Reading = TypeVar("Reading")
MOST_QUESTIONS = 7


@dataclass(frozen=True)
class Answer(Generic[Reading]):
    """An option that works; all the `keys` with it and the likeliest answers to later questions; and what they read."""

    option: Option
    keys: Keys
    reading: Reading
    blanks: Mapping[str, str]  # by key, what stands for a value that the user has to supply


@dataclass(frozen=True)
class Asked(Generic[Reading]):
    question: Question
    answers: list[Answer[Reading]]


def with_option(keys: Keys, option: Option) -> Keys:
    found = {**keys, **option.keys}
    if "data.where" in option.keys:
        found["data.where"] = {**keys.get("data.where", {}), **option.keys["data.where"]}
    return {key: value for key, value in found.items() if value is not None}


def interview(read: Callable[[Keys], Reading], keys: Keys) -> tuple[list[Asked[Reading]], Answer[Reading]]:
    """The questions, each after the first answer to the one before; and the reading that those first answers give.

    A question that the file settles is answered here. One to which no answer works is raised, as is any other error.
    """
    asked: list[Asked[Reading]] = []
    blanks: dict[str, str] = {}
    while True:
        try:
            return asked, Answer(Option({}), keys, read(keys), blanks)
        except Question as question:
            answers, failures = [], []
            for option in question.options:
                try:
                    answers.append(_followed(read, keys, option, blanks, MOST_QUESTIONS - len(asked)))
                except InputError as error:
                    failures.append(error.with_traceback(None))  # which would keep a whole reading alive
            if not answers:
                raise failures[0] from None
            if len(answers) > 1 or not question.settles:
                asked.append(Asked(question, answers))
            keys, blanks = with_option(keys, answers[0].option), blanks | _blanks(answers[0].option)


def _followed(
    read: Callable[[Keys], Reading],
    keys: Keys,
    option: Option,
    blanks: Mapping[str, str],
    depth: int,
    before: tuple[Option, ...] = (),
) -> Answer[Reading]:
    """With the first answer that works to each question that follows. It raises what the last try ends in."""
    tried, blanks = with_option(keys, option), {**blanks, **_blanks(option)}
    try:
        return Answer(option, tried, read(tried), blanks)
    except Question as question:
        failure: InputError = question
        for later in question.options[:2] if depth else ():
            is_new = with_option(tried, later) not in (tried, keys)
            if is_new and not any(_undoes(later, one) for one in (*before, option)):
                try:
                    found = _followed(read, tried, later, blanks, depth - 1, (*before, option))
                    return Answer(option, found.keys, found.reading, found.blanks)
                except InputError as error:
                    failure = error
        raise failure from None


def _undoes(later: Option, earlier: Option) -> bool:
    """A check that can be met only by taking an answer back has rejected that answer."""
    return any(key in earlier.keys and key not in ("data.where", "data.missing") for key in later.keys)


def _blanks(option: Option) -> dict[str, str]:
    return dict.fromkeys(option.keys, option.blank) if option.blank else {}
