import os
import shutil
import subprocess
import sys

import pytest

import epifit
from benchmarks.locations import CONFIGS, ROOT

SOURCE = "from numba import njit\n@njit('float64(float64)', cache=True)\ndef twice(x):\n    return 2 * x\n"
PROGRAM = f"""
from epifit.solvers.codegen.cache import compiled
twice = compiled({SOURCE!r}).twice
print("made\\n" * len(twice.stats.cache_misses), twice(21), sep="")
"""
FINAL_SIZE = """
import epifit
from epifit.study.loader import check_study
tables = {"model": {"name": "sir"}, "parameters": {"N": 1e5, "beta": 0.25, "gamma": 0.1}, "initial": {"I": 10}}
print(epifit.simulate(check_study(tables | {"simulate": {"until": 900}}, "test"))["R"].iloc[-1])
"""


def start(cache, **env):
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        env=os.environ | {"EPIFIT_CACHE": str(cache)} | env,
        stdout=subprocess.PIPE,
        text=True,
    )


def test_two_processes_compile_once_and_damage_is_mended(tmp_path):
    assert sorted(one.communicate()[0] for one in [start(tmp_path), start(tmp_path)]) == ["42.0\n", "made\n42.0\n"]
    machine_code = next(tmp_path.rglob("*.nbc"))
    machine_code.write_bytes(machine_code.read_bytes()[:-900] + bytes(900))
    assert start(tmp_path).communicate()[0] == "made\n42.0\n"
    assert start(tmp_path).communicate()[0] == "42.0\n"


def test_numbas_own_cache_folder_does_not_escape_the_seal(tmp_path):
    assert start(tmp_path / "ours", NUMBA_CACHE_DIR=str(tmp_path / "theirs")).communicate()[0] == "made\n42.0\n"
    assert [path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")] == ["ours"]


def test_a_change_anywhere_in_the_package_serves_no_old_kernel(tmp_path):
    def final_size():
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-c", FINAL_SIZE], env=env))

    model = shutil.copytree(ROOT / "pipeline" / "epifit", tmp_path / "epifit") / "models" / "model.py"
    assert final_size() == pytest.approx(89_266, abs=1)
    old = 'if name != "t" and name not in self.compartments)'
    assert old in model.read_text()
    model.write_text(model.read_text().replace(old, old + "[::-1]"))  # the parameters in another order
    assert final_size() == pytest.approx(89_266, abs=1)


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # no folder can be made below it, not even by root
    assert start(tmp_path / "file" / "cache").communicate()[0] == "made\n42.0\n"


def test_a_warm_fit_does_not_import_sympy():
    epifit.fit(epifit.load_study(CONFIGS / "eyam.toml"))
    program = f"import epifit, sys; epifit.fit(epifit.load_study({str(CONFIGS / 'eyam.toml')!r})).to_dict()"
    program += "; print('sympy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
