"""What `epifit new` does, from the page's `choices`: the `files`, the `keys` that answers have set, and the `form`."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from epifit.app.pages import render
from epifit.app.tasks.shown import with_charts
from epifit.cases.question import Option
from epifit.cases.words import DEATHS, words
from epifit.diseases import diseases, diseases_in, find_disease
from epifit.errors import InputError
from epifit.forecast.backtest import FEWEST_WEEKS
from epifit.forecast.weeks import weekly_counts
from epifit.inference.formulation import formulate
from epifit.messages import tr
from epifit.report.figures.chart import Chart, Panel, Trace
from epifit.report.figures.fit import as_rates, per_row
from epifit.report.figures.style import BLACK, BLUE
from epifit.report.results import Results
from epifit.results.record import Document
from epifit.starter.draft import Draft, Reading, draft_study
from epifit.starter.interview import Answer, Keys, with_option
from epifit.starter.summary import assumed, how_read, noticed, what_it_gives
from epifit.starter.wishes import Wishes
from epifit.study.loader import parse_setting

FORECAST_WEEKS = 4
AT_EACH_END = 4  # rows of the table


@dataclass(frozen=True)
class _Button:
    """`keys` are all that the study has with this answer, as JSON. A `blank` is the key whose value has to be typed."""

    says: str
    gives: str
    keys: str
    blank: str


def shown(target: Path, choices: Document) -> Document:
    """The first open question; or else the table as it was read, with what can be found out from it."""
    draft, form = _drafted(target, choices), choices["form"]
    if draft.asked:
        buttons = [_button(one, choices["keys"]) for one in draft.asked[0].answers]
        question = draft.asked[0].question
        values = {"problem": _without_flags(question.problem), "evidence": question.evidence, "left": len(draft.asked)}
        return {"html": render("question.html", buttons=list({one.keys: one for one in buttons}.values()), **values)}

    reading, found = draft.reading, draft.reading.template.found
    if "disease" not in form and len(named := [one for one in diseases_in(found.text) if one.generation]) == 1:
        return shown(target, choices | {"form": form | {"disease": named[0].name["en"]}})
    rows = reading.cleaned.cases.of(reading.study.series_names[0])
    clock = formulate(reading.study, reading.cleaned.cases).clock
    columns = [*found.others, *filter(None, map(form.get, ("by", "deaths")))]
    return with_charts(
        "reading.html", reading.study, clock, {"read": _curve(reading)},
        read=_plain(how_read(reading.template, reading.cleaned, reading.regions)),
        noticed=_plain(noticed(reading.template, reading.cleaned)),
        assumed=_plain(assumed(reading.template, reading.study, reading.regions)),
        rows=_first_and_last(rows),
        form={"name": Path(choices["files"][0]).name.split(".")[0], "forecast": "on"} | form,
        diseases=sorted(diseases(), key=lambda one: one.label.casefold()),
        places=[] if "data.by" in choices["keys"] or found.layout == "wide" else columns,
        deaths=[name for name in columns if words(name) & DEATHS or found.layout == "line_list"],
        reported=form.get("reported") or found.report_column,
        can_forecast=_can_forecast(reading),
    )  # fmt: skip


def text(target: Path, choices: Document) -> str:
    if (draft := _drafted(target, choices, FORECAST_WEEKS if choices["form"].get("forecast") else None)).asked:
        raise draft.asked[0].question
    return draft.text


def _drafted(target: Path, choices: Document, forecast: int | None = None) -> Draft:
    form = {name: value for name, value in choices["form"].items() if value}
    keys = {f"data.{name}": form[name] for name in ("by", "reported", "to") if name in form} | choices["keys"]
    keys |= dict(parse_setting(line) for line in form.get("more", "").splitlines() if line.strip())
    if others := [key for key in keys if not key.startswith(("data.", "observe."))]:
        raise InputError(tr("app.only_reading_keys", key=others[0]))
    wishes = Wishes(
        population=form.get("population"),
        disease=form.get("disease"),
        generation=f"{form['mean']},{form.get('sd', form['mean'])}" if "mean" in form else None,
        model=find_disease(form["disease"]).model if "disease" in form else None,
        forecast=forecast,
        deaths=form.get("deaths"),
    )
    try:
        return draft_study(keys | {"data.source": choices["files"]}, target, wishes)
    except InputError as error:
        raise InputError(_without_flags(str(error))) from None


def _button(answer: Answer[Reading], keys: Keys) -> _Button:
    option, reading = answer.option, answer.reading
    gives = what_it_gives(reading.cleaned.table, reading.study.time_unit, reading.regions, bool(answer.blanks))
    with_it = json.dumps(with_option(keys, option), default=date.isoformat, sort_keys=True)
    says = option.says or "; ".join(_in_words(option))
    return _Button(says[:1].upper() + says[1:], gives, with_it, next(iter(option.keys)) if option.blank else "")


def _in_words(option: Option) -> Iterator[str]:
    for key, value in option.keys.items():
        name = key.rpartition(".")[2]
        if name in ("weeks", "date_order", "step"):
            yield tr(f"answer.{value}")
        elif name == "where":
            yield from (tr("answer.where", column=column, value=", ".join(own)) for column, own in value.items())
        elif name in ("sheet", "time", "column", "from", "to", "year"):
            shown = ", ".join(value) if isinstance(value, list) else "…" if option.blank else value
            yield tr(f"answer.{name}_is", value=shown)
        else:
            yield option.settings


def _plain(lines: Iterator[str]) -> list[str]:
    return [_without_flags(line) for line in lines]


def _without_flags(message: str) -> str:
    """The page has a form where the command line has flags."""
    return re.sub(r"(?<!\S)--(?=[a-z])", "", re.sub(r" \([^()]*--[a-z][^()]*\)", "", message))


def _curve(reading: Reading) -> Chart:
    study, panels = reading.study, []
    for name, spec in zip(study.series_names, study.observe, strict=True):
        x, factor, usual = as_rates(rows := reading.cleaned.cases.of(name), spec.is_level)
        seen, label = rows["value"] * factor, tr("legend.observed")
        traces = [
            Trace("line", label, x, seen, BLUE, 1),
            Trace("points", label, x, seen, BLACK, 1 + 2 * (len(x) < 120)),
        ]
        panels.append(Panel(per_row(Results(study), name, usual), traces))
    return Chart(panels)


def _first_and_last(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    is_dated = rows["start"].notna().all()
    ends = rows[["start", "end"]].map("{:%Y-%m-%d}".format) if is_dated else rows[["t0", "t1"]].map("{:g}".format)
    cells = list(ends.assign(value=rows["value"].map("{:.10g}".format)).itertuples(index=False, name=None))
    return [*cells[:AT_EACH_END], ("…",) * 3, *cells[-AT_EACH_END:]] if len(cells) > 2 * AT_EACH_END else cells


def _can_forecast(reading: Reading) -> bool:
    with suppress(InputError):
        return len(weekly_counts(reading.study, reading.cleaned.cases)) >= FEWEST_WEEKS
    return False
