"""The stages as make's rules, in a folder from `epifit init`."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.locations import CONFIGS
from tests.support import command, contents


def test_make_runs_what_is_out_of_date_and_no_more(tmp_path):
    folder = tmp_path / "my work"
    command("init", folder)
    (folder / "configs" / "peru_hepatitis.toml").unlink()
    shutil.copy(CONFIGS / "mexico.toml", folder / "configs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "EPIFIT_MIRROR": str(tmp_path / "empty")}

    def make(*arguments, status=0):
        done = subprocess.run(["make", *arguments], cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr, [
            step
            for step in re.findall(r"^epifit (\w+) configs/(\w+)", done.stdout, re.MULTILINE)
            if step[1] != "mexico"
        ]

    said = make()[0]
    assert said.count("on purpose") == 1
    assert re.search(r"eyam +v0001 +R0 1\.76", said)
    assert re.search(r"outputs/index\.html\s+Skipped mexico: https://\S+\.csv .* in the folder \S+empty", said)
    assert 'href="eyam_poisson/v0001/report.html"' in (folder / "outputs" / "index.html").read_text()
    assert "Put that file" in make("STUDY=mexico", status=2)[0]
    assert "Warning" not in make()[0]
    assert make("report", "STUDY=eyam eyam_poisson")[1] == []

    with (folder / "configs" / "eyam_poisson.toml").open("a") as file:
        file.write("[fit]\nstarts = 2\n")
    assert make("fit", "STUDY=eyam eyam_poisson")[1] == [
        (stage, "eyam_poisson") for stage in ("ingest", "clean", "fit")
    ]

    first, latest = contents(folder / "outputs/eyam/v0001"), folder / "outputs/eyam/latest"
    (folder / "new.csv").write_text((folder / "data" / "eyam.csv").read_text().replace("190", "195"))
    make("fit", "STUDY=eyam", "DATA=new.csv")
    assert latest.resolve().name == "v0002"
    assert make("fit", "STUDY=eyam", "DATA=new.csv")[1] == []
    (folder / "new.csv").write_text((folder / "data" / "eyam.csv").read_text().replace("190", "199"))
    os.utime(folder / "new.csv", (1e9, 1e9))  # replaced by an older file
    make("fit", "STUDY=eyam", "DATA=new.csv")
    assert latest.resolve().name == "v0003"
    make("clean")
    make("fit", "STUDY=eyam")
    assert (latest.resolve().name, contents(latest)) == ("v0001", first)
    assert (folder / "outputs/eyam/v0002/fit.json").exists()


def test_the_makefile_of_the_first_release_still_works(tmp_path):
    command("init", tmp_path / "work")
    shutil.copy(Path(__file__).with_name("released.mk"), tmp_path / "work" / "Makefile")
    arguments = ["make", "STUDY=eyam", f"EPIFIT={sys.executable} -m epifit"]
    done = subprocess.run(arguments, cwd=tmp_path / "work", capture_output=True, text=True, check=True)
    assert re.search(r"eyam +v0001 +R0 1\.76", done.stdout)
    assert done.stderr.count("is fitted on purpose") == 1
