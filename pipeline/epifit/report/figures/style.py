"""What all figures share: colours, fonts, and axes with real dates."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator

from epifit.report.figures.font import families
from epifit.report.results import Results
from epifit.results.estimate import as_shown

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, RED, SKY, BLACK = "#0072B2", "#E69F00", "#D55E00", "#56B4E9", "#222222"
COLOURS = (BLUE, ORANGE, "#009E73", RED, "#CC79A7", SKY, BLACK)
GREY, GREEN, YELLOW = "#777777", "#009E73", "#F0E442"
DASHES = ("-", "--", ":", "-.")
WIDTH = 6.6
LONGEST_LABEL = 30  # characters that fit beside a panel
_SETTINGS: dict[Any, Any] = {
    "font.size": 10.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.titley": 1.0,  # to search for its place takes a third of the layout's time
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' names are text, whatever dollar signs they hold
    "text.usetex": False,
}


class Drawing(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows this, with or without pyplot."""
        return saved(self, "png")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS | {"font.family": families()}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(rows: int = 1, columns: int = 1, height: float = 3.3, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Drawing((WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())


def saved(figure: Figure, kind: str) -> bytes:
    out = io.BytesIO()
    with styled():
        # Left to savefig, the layout would be worked out for each format, with a whole drawing each time.
        if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine):
            engine.execute(figure)
            figure.set_layout_engine(None)
        # The usual level of compression takes a third of a figure's time, to make its file a seventh smaller.
        own: Any = {"metadata": {"CreationDate": None}} if kind == "pdf" else {"pil_kwargs": {"compress_level": 3}}
        figure.savefig(out, format=kind, dpi=200, **own)
    return out.getvalue()


def short(name: str, most: int = 38) -> str:
    return as_shown(name) if len(name) <= most else name[: most - 1] + "…"


def legend(figure: Figure, *axes: Axes, columns: int = 4) -> None:
    """Below the plot, where it covers nothing. A label is given with a space before it, so that any text shows."""
    found = {
        label.strip(): handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = max(1, min(columns, 84 // (max(map(len, found)) + 7)))
    made = figure.legend(
        found.values(), ["x"] * len(found), loc="outside lower center", ncols=columns, columnspacing=1.2
    )
    for item, label in zip(made.get_texts(), found, strict=True):
        item.set_text(label)


def value_axis(results: Results, ax: Axes, label: str) -> None:
    ax.set_ylabel(textwrap.fill(label, LONGEST_LABEL))
    ax.yaxis.set_major_formatter(plain_ticks(results))


def plain_ticks(results: Results) -> FuncFormatter:
    def tick(value: float, _: int) -> str:
        value = float(f"{value:.9g}")
        if value == round(value) and abs(value) < 1e12:
            return f"{value:,.0f}".replace(",", results.say("word.thousands"))
        return f"{value:g}"

    return FuncFormatter(tick)


def time_axis(results: Results, ax: Axes, most: int = 7) -> None:
    """The axis holds the study's time. Its ticks are placed at round dates."""
    clock, (low, high) = results.clock, ax.get_xlim()
    first, last = clock.day(low), clock.day(high)
    if not first or not last or (last - first).days < 4:
        ax.set_xlabel(
            results.say("word.step").capitalize() if results.study.chain else results.say(f"axis.{clock.unit}")
        )
        ax.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        return
    locator = dates.AutoDateLocator(minticks=2, maxticks=most)
    locator.intervald[dates.DAILY] = [1, 2, 7, 14]
    with warnings.catch_warnings(action="ignore"):
        ticks = locator.tick_values(*dates.num2date(dates.date2num([first, last])))
    days = [day.date() for day in dates.num2date(ticks) if first <= day.date() <= last]
    months, labels = results.say("word.month_names").split(), []
    for day, before in zip(days, [None, *days], strict=False):
        name = (f"{day.day} " if any(d.day != 1 for d in days) else "") + months[day.month - 1]
        year = f"\n{day.year}" if not before or before.year != day.year else ""
        labels.append(str(day.year) if all(d.day == d.month == 1 for d in days) else name + year)
    ax.set_xticks([clock.time(day) for day in days], labels)
    ax.set_xlim(low, high)
    ax.set_xlabel(results.say("axis.date"))
