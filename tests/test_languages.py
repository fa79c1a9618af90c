"""Nothing that a user reads is left in English when Spanish is spoken."""

import ast
import re
from pathlib import Path
from string import Formatter

import pytest
from typer.main import get_command

import epifit
from benchmarks.locations import CONFIGS
from epifit.cli import app
from epifit.cli.language import localise
from epifit.messages import catalogue, locale_language
from epifit.models.construction import build_model, library_names
from epifit.study.schema import ModelSpec
from tests import support
from tests.support import daily, english_in

SOURCE = {path: ast.parse(path.read_text(encoding="utf-8")) for path in Path(epifit.__file__).parent.rglob("*.py")}


def command(*arguments, **options):
    done = support.command(*arguments, **options)
    return done.stdout + done.stderr


def calls(*names):
    for path, tree in SOURCE.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", "")) in names:
                yield path, node


def sentences():
    found = [node.args[0].value for _, node in calls("tr", "for_translation") if isinstance(node.args[0], ast.Constant)]
    localise(group := get_command(app))
    found += [one.help for part in (group, *group.commands.values()) for one in (part, *part.params) if one.help]
    return list(dict.fromkeys(found + [build_model(ModelSpec(name=name)).description for name in library_names()]))


def blanks(sentence):
    return [field[1:] for field in Formatter().parse(sentence) if field[1] is not None]


def test_the_reports_sentences_have_the_same_keys_and_blanks():
    def keys(language):
        sections = catalogue(language).items()
        return {(s, code): {one[0] for one in blanks(t)} for s, table in sections for code, t in table.items()}

    assert keys("en") == keys("es")
    assert all(any(code.startswith(flag) for flag in catalogue("en")["flag"]) for code in catalogue("en")["warning"])


def test_every_terminal_sentence_is_translated_and_no_other():
    spanish = catalogue("terminal.es")
    assert set(spanish) == set(sentences())
    assert [one for one in spanish if blanks(one) != blanks(spanish[one])] == []
    assert [one for one in spanish.values() if english_in(one)] == []
    assert [one for table in catalogue("es").values() for one in table.values() if english_in(one)] == []
    for _, node in calls("tr"):
        if isinstance(node.args[0], ast.Constant) and not any(isinstance(one, ast.Starred) for one in node.args):
            assert len(blanks(node.args[0].value)) == len(node.args) - 1, node.args[0].value


def test_no_message_goes_round_the_translation():
    def prose(node):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "tr":
            return [found for one in node.args[1:] for found in prose(one)]
        if isinstance(node, ast.Constant):
            return [node.value] if re.search(r"[a-zA-Z]{2,} [a-z]{2,}", str(node.value)) else []
        return [found for child in ast.iter_child_nodes(node) for found in prose(child)]

    speakers = ("InputError", "NumericalError", "UnavailableError", "DamagedError", "print", "say", "progress")
    assert [(path.name, text) for path, node in calls(*speakers) for text in prose(node)] == []


def test_the_locale(monkeypatch):
    for name, expected in (("es_PE.UTF-8", "es"), ("es", "es"), ("et_EE", "en"), ("C", "en")):
        monkeypatch.setenv("LANGUAGE", name)
        assert locale_language() == expected


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--help"], 0),
        (["new", "--help"], 0),
        (["models"], 0),
        (["run"], 2),
        (["run", "x.toml", "--jobs", "dos"], 2),
        (["run", "x.toml"], 2),
        (["run", CONFIGS / "eyam.toml", "--set", "fit.starts=0", "--set", "seed=a", "--set", "fit.method=x"], 2),
    ],
)
def test_the_flag_decides_before_there_is_a_study(arguments, status):
    said = command(*arguments, "--language", "es", status=status)
    assert len(said) > 40
    assert english_in(said) == []


def test_a_spanish_user_from_file_to_history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("casos.csv").write_text(
        daily([round(30 * 1.1**day) for day in range(20)]).replace("date,cases", "fecha,casos")
    )
    monkeypatch.setenv("LANGUAGE", "es_MX")
    said = command("new", "casos.csv", "--population", 10**7)
    said += " ".join(re.findall(r"  # .*", Path("casos.toml").read_text(encoding="utf-8")))
    monkeypatch.setenv("LANGUAGE", "en")  # from here on the study decides
    said += command("run", "casos.toml") + command("history", "casos.toml")
    said += command("fit", "casos.toml", "--set", "parameters.gamma=-1", status=2)
    assert "Se supone" in said
    assert english_in(said) == []


def test_python_errors_speak_the_studys_language():
    with pytest.raises(epifit.InputError, match="Elija entre"):
        epifit.fit(epifit.load_study(CONFIGS / "eyam.toml", {"language": "es", "observe.of": "RR"}))


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_shipped_studies_have_spanish_titles_and_notes(path):
    english, spanish = (epifit.load_study(path, {"language": language}) for language in ("en", "es"))
    assert len(english.notes) == len(spanish.notes)
    assert not set(english.notes) & set(spanish.notes)
    assert english_in(" ".join([spanish.title, *spanish.notes])) == []
