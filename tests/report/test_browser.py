"""The reports in headless Chromium: `make test-browser`."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

import epifit
from benchmarks.locations import CONFIGS
from tests.report.test_report import HOSTILE
from tests.runner.test_regions import STUDY
from tests.support import daily

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert program, "install Chromium, and put it on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, path, width):
    page, trouble = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith((path.as_uri(), "data:")) or trouble.append(request.url))
    page.goto(path.as_uri())
    assert trouble == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    return page


@pytest.mark.parametrize("name", ["eyam", "peru_hepatitis", "eyam_stochastic", "mexico_forecast", "mexico_states"])
def test_no_error_no_request_and_no_sideways_scroll(browser, tmp_path, name, request):
    if "mexico" in name:
        request.getfixturevalue("mirror")
    shorter = {"data.to": "2020-10-31"} if name == "mexico_states" else {}
    report = epifit.run(epifit.load_study(CONFIGS / f"{name}.toml", shorter), tmp_path, jobs=2) / "report.html"
    assert report.stat().st_size < 3e6
    for width in (1280, 360):
        opened(browser, tmp_path / "index.html", width)
        page = opened(browser, report, width)
    if name == "mexico_states":
        assert page.locator(".sketches svg").count() == 32
        page.get_by_role("button", name="Rt at the end").click()
        keys = page.locator("#regions td:nth-child(4)").evaluate_all("cells => cells.map(cell => +cell.dataset.key)")
        assert (len(keys), keys) == (32, sorted(keys))


def test_regions_names_show_as_typed(browser, tmp_path):
    rows = daily([5, 8, 13, 11, 25, 30]).splitlines()[1:]
    (tmp_path / "artificial.csv").write_text(
        "date,cases,people,region\n" + "".join(f"{row},9000,{name}\n" for name in HOSTILE for row in rows)
    )
    (tmp_path / "s.toml").write_text(STUDY)
    report = (
        epifit.run(epifit.load_study(tmp_path / "s.toml", {"forecast": None, "title": HOSTILE[0]}), tmp_path)
        / "report.html"
    )
    page = opened(browser, report, 360)
    assert page.locator("#regions td:first-child").all_inner_texts() == HOSTILE
    assert page.title() == opened(browser, tmp_path / "index.html", 360).locator("h2").inner_text() == HOSTILE[0]
