import re
from html import unescape

import pytest

import epifit
from benchmarks.locations import CONFIGS
from benchmarks.outcomes import of
from epifit.report.formats import number
from tests.support import daily, fitted

HOSTILE = ["<script>alert(1)</script>", "{{7*7}}", r"$\frac$"]


def page(out, name, **overrides):
    version = epifit.run(epifit.load_study(CONFIGS / f"{name}.toml", overrides), out)
    return version, (version / "report.html").read_text(encoding="utf-8")


def words(html):
    return unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", html, flags=re.DOTALL))


def test_numbers():
    assert [number(x) for x in (0.0144915, 273.0, 1234567.8, 6.834e-10, None)] == [
        "0.0145",
        "273",
        "1,234,568",
        "6.83e-10",
        "–",
    ]


def test_eyam(tmp_path):
    version, html = page(tmp_path, "eyam")
    assert re.findall(r'<section id="(\w+)"', html) == [
        "fit",
        "estimates",
        "course",
        "model",
        "equilibria",
        "checks",
        "sources",
    ]
    opening = words(html[: html.index("<nav>")])
    assert "R0 is 1.76 (1.63 to 1.94)" in opening
    assert "running total" in opening
    assert re.search(r"beta × N\s+3\.96\s+.*per month", words(html))
    figures = sorted(path.name for path in (version / "figures").iterdir())
    assert len(figures) == 2 * len(re.findall(r'<img src="data:image/png[^"]+" alt="[^"]{20,}"', html)) == 14
    assert (version / "figures" / "fit.pdf").read_bytes().startswith(b"%PDF")


def test_a_spanish_report_has_no_english(tmp_path):
    text = words(
        page(
            tmp_path,
            "eyam_stochastic",
            language="es",
            title="Eyam",
            notes=[],
            **{"simulate.runs": 200, "scenarios.x.scale.beta": 0.8},
        )[1]
    )
    assert "se extinguió pronto" in text
    assert not re.findall(r"\b(the|of|and|is|with|per|to)\b", text)


@pytest.mark.parametrize(
    "name", ["textbook/person_chain", "textbook/sis_chain", "textbook/classifier", "textbook/threshold_1", "panama"]
)
def test_other_kinds_of_study_have_no_holes(tmp_path, name):
    assert not re.findall(r"\b(None|nan|NaN|inf)\b", words(page(tmp_path, name)[1]))


def test_users_names_show_as_typed(tmp_path):
    name = " ".join(HOSTILE[1:])
    (tmp_path / "a.csv").write_text(daily([5, 8, 13, 11, 25, 30]).replace("cases", name))
    overrides = {"title": HOSTILE[0], "data.source": tmp_path / "a.csv", "start": None, "observe.column": name}
    html = page(tmp_path, "eyam_poisson", scenarios={text: {"scale": {"beta": 0.9}} for text in HOSTILE}, **overrides)[
        1
    ]
    assert "<script" not in html
    assert all(text in words(html) for text in HOSTILE)
    label = epifit.fit(epifit.load_study(CONFIGS / "eyam_poisson.toml", overrides)).plot().axes[0].yaxis.label
    assert (label.get_text(), label.get_parse_math()) == (f"{name}, per day", False)


def test_a_fit_shows_itself():
    assert "<td>0.0145</td>" in of("eyam").result._repr_html_()
    assert "1.627 to 1.943" in repr(of("eyam").result)
    assert fitted([3, 9, 7]).result.plot()._repr_png_().startswith(b"\x89PNG")
