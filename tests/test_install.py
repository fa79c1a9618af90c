"""A clean install outside the checkout: `make test-install`."""

import os
import subprocess
import sys

import pytest

from benchmarks.locations import ROOT

pytestmark = pytest.mark.install


def run(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_then_make(tmp_path, source):
    home = tmp_path / "a path with spaces"
    run(sys.executable, "-m", "venv", home / "env")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    wanted = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.absolute().as_uri()}"
    run(home / "env/bin/python", "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", wanted)
    package = next(home.glob("env/lib/*/site-packages/epifit"))
    assert (package / "py.typed").exists()
    # Root may write anyway, so the test also looks that nothing was written.
    run("chmod", "-R", "a-w", package)
    before = snapshot(package)
    env = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    env |= {"PATH": f"{home / 'env/bin'}{os.pathsep}{env['PATH']}", "EPIFIT_CACHE": str(home / "cache")}
    try:
        run("epifit", "init", "demo", cwd=home, env=env)
        assert "R0 1.76" in run("make", cwd=home / "demo", env=env)
        assert snapshot(package) == before
    finally:
        run("chmod", "-R", "u+w", package)
    assert all((home / "demo/outputs" / name / "latest/report.html").exists() for name in ("eyam", "peru_hepatitis"))
