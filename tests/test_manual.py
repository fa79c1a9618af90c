"""The README, the tutorial and the notebooks run, and the reference pages agree with the code."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import epifit
from benchmarks.locations import ROOT
from epifit import api
from epifit.messages import catalogue
from epifit.models.construction import library_names
from epifit.study import loader, schema
from tests.support import command, daily, load, sir_path

TABLES = {
    "Top level": schema.Study, "`[data]`": schema.Data, "`[clean]`": schema.Clean, "`[model]`": schema.ModelSpec,
    "`[model.flows.NAME]`": schema.FlowSpec, "`[[observe]]`": schema.Observe, "`[inputs.NAME]`": schema.Input,
    "`[phases]`": schema.Phases, "`[fit]`": schema.FitSpec, "`[simulate]`": schema.Simulate,
    "`[policy]`": schema.Policy, "`[scenarios.NAME]`": schema.Scenario, "`[chain]`": schema.ChainSpec,
    "`[forecast]`": schema.Forecast, "`[groups.NAME]`": schema.Grouping, "`[plans.NAME]`": schema.Plan,
    "`[channel]`": schema.Channel, "`[sensitivity]`": schema.Sensitivity, "`[bifurcation]`": schema.Bifurcation,
}  # fmt: skip


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def first_column(text):
    return set(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE))


def follow(name, folder):
    """Do what a page says, except `make test`, which is running this, and `make app`. Its output has to be as shown."""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = None
    for file, kind, code in re.findall(
        r"(?:`([\w.]+)`:\n\n)?```(sh|toml|python|text)\n(.*?)```", page(name), re.DOTALL
    ):
        if kind == "toml":
            (folder / file).write_text(code, encoding="utf-8")
            continue
        if kind == "text":
            check_output(code, done.stdout)
        elif all(line.startswith("epifit ") for line in code.splitlines()):
            for line in code.splitlines():
                words, _, target = line.partition(" > ")
                done = command(*shlex.split(words, comments=True)[1:], cwd=folder)
                if target:
                    (folder / target).write_text(done.stdout, encoding="utf-8")
        else:
            shell = ["bash", "-ec", re.sub("make (test|app)", ":", code)]
            program = [sys.executable, "-c", code] if kind == "python" else shell
            done = subprocess.run(program, cwd=folder, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


def check_output(shown, printed):
    """The same words, and the same numbers but for a machine's rounding. A long line is shown wrapped."""
    number = r"\d+(?:[.,\u202f]\d+)*"

    def parts(line):
        return re.sub(number, "0", line).split(), [
            float(re.sub(r"[^\d.]", "", one)) for one in re.findall(number, line)
        ]

    lines = [parts(line) for line in printed.splitlines()]
    for words, numbers in map(parts, re.sub(r"\n  (?=\S)", " ", shown).splitlines()):
        assert (words, pytest.approx(numbers, rel=0.1)) in lines, printed


def test_the_readme(tmp_path):
    command("init", tmp_path)
    (tmp_path / "configs" / "peru_hepatitis.toml").unlink()
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "cases.csv").write_text(daily(sir_path(70)[1].round() // 10))
    follow("README.md", tmp_path)
    assert (tmp_path / "outputs/cases/v0001/report.html").exists()


def test_the_examples_in_the_docstrings(monkeypatch):
    monkeypatch.chdir(ROOT)
    for module in (api, api.result, loader):
        failed, tried = doctest.testmod(module, extraglobs={"epifit": epifit})
        assert tried > failed == 0


@pytest.mark.parametrize(("name", "study"), [("tutorial", "outbreak"), ("tutorial.es", "brote")])
def test_the_tutorial(tmp_path, name, study):
    follow(f"docs/{name}.md", tmp_path)
    found, constant = (load(tmp_path / f"outputs/{study}/v000{k}/fit.json") for k in (1, 2))
    assert [phase["R0"]["value"] for phase in found["phases"]] == pytest.approx([2, 0.8], abs=0.1)
    assert found["phases"][1]["t0"] == pytest.approx(40, abs=2)
    assert constant["aic"] > found["aic"] + 50


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "docs/guides").glob("*.md")))
def test_the_guides(tmp_path, name):
    command("init", tmp_path)
    follow(f"docs/guides/{name}", tmp_path)
    assert "```text" in page(f"docs/guides/{name}")
    assert all((tmp_path / path).exists() for path in re.findall(r"`(outputs/.*?)`", page(f"docs/guides/{name}")))


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_the_notebooks(name, tmp_path, request):
    if "mexico" in name:
        request.getfixturevalue("mirror")
    for folder in ("configs", "data", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    book = nbformat.read(tmp_path / "notebooks" / name, 4)
    NotebookClient(book, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    shown = {kind for cell in book.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= shown


def test_the_study_page_has_every_key_and_no_other():
    sections = dict(part.split("\n", 1) for part in page("docs/study.md").split("\n## ")[1:])
    for heading, table in TABLES.items():
        keys = {field.alias or name for name, field in table.model_fields.items()}
        tables = {re.search(r"\w+", other)[0] for other in TABLES} if table is schema.Study else set()
        inherited = first_column(sections["`[data]`"]) if table is schema.Input else set()
        assert first_column(sections[heading]) == keys - tables - inherited, heading


def test_every_warning_and_model_is_documented_and_every_link_leads_somewhere():
    assert first_column(page("docs/troubleshooting.md")) == set(catalogue("en")["flag"])
    assert all(f"`{name}`" in page("docs/models.md") for name in library_names())
    for path in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]:
        assert all((path.parent / link).exists() for link in re.findall(r"\]\((?!https:)([^)#]+)", page(path))), path


def test_the_site_has_every_page_the_python_reference_and_a_search(tmp_path):
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "docs", ".", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    front, reference = (page(tmp_path / name) for name in ("index.html", "docs/python.html"))
    assert all(f'href="docs/{path.stem}.html"' in front for path in (ROOT / "docs").glob("*.md"))
    assert all(f'id="epifit.{name}"' in reference for name in epifit.__all__)
    assert "nowcast" in page(tmp_path / "searchindex.js")


def test_the_citation_has_this_version():
    assert f"\nversion: {epifit.__version__}\n" in page("CITATION.cff")
