"""A clean install outside the checkout: `make test-install`."""

import os
import subprocess
import sys

import pytest

from benchmarks.locations import ROOT
from tests.support import base_counts, daily

pytestmark = pytest.mark.install


def run(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.parametrize("extras", ["", "[bayes,cluster,parquet]"], ids=["plain", "extras"])
def test_init_then_make(tmp_path, source, extras):
    home = tmp_path / "a path with spaces"
    run(sys.executable, "-m", "venv", home / "env")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    repository = ROOT.absolute().as_uri().replace("file://", "git+file://localhost")  # an old pip needs a host
    place = next(tmp_path.glob("*.whl")).as_uri() if source == "wheel" else repository
    wanted = f"epifit{extras} @ {place}"
    run(home / "env/bin/python", "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", wanted)
    package = next(home.glob("env/lib/*/site-packages/epifit"))
    assert (package / "py.typed").exists()
    # Root may write anyway, so the test also looks that nothing was written.
    run("chmod", "-R", "a-w", package)
    before = snapshot(package)
    env = dict(os.environ)
    env |= {"PATH": f"{home / 'env/bin'}{os.pathsep}{env['PATH']}", "EPIFIT_CACHE": str(home / "cache")}
    try:
        run("epifit", "init", "demo", cwd=home, env=env)
        assert "R0 1.76" in run("make", cwd=home / "demo", env=env)
        (home / "cases.csv").write_text(daily(base_counts()[:70]))
        run("epifit", "new", "cases.csv", "--population", 100_000, cwd=home, env=env)
        assert "report.html" in run("epifit", "run", "cases.toml", "--set", "forecast.weeks=2", cwd=home, env=env)
        sampling = ["epifit", "run", "demo/configs/eyam_poisson.toml", "--set", "fit.method=bayes"]
        done = subprocess.run(sampling, cwd=home, env=env, capture_output=True, text=True)
        assert done.returncode == (0 if extras else 2), done.stderr
        assert "R-hat" in done.stdout if extras else done.stderr.endswith('pip install "epifit[bayes]"\n')
        assert snapshot(package) == before
    finally:
        run("chmod", "-R", "u+w", package)
    assert all((home / "demo/outputs" / name / "latest/report.html").exists() for name in ("eyam", "peru_hepatitis"))
