import os
import subprocess
import sys

import epifit
from benchmarks.locations import CONFIGS

SOURCE = "from numba import njit\n@njit('float64(float64)', cache=True)\ndef twice(x):\n    return 2 * x\n"
PROGRAM = (
    f"from epifit.engine.cache import compiled\nprint(compiled('twice', lambda: print('made') or {SOURCE!r}).twice(21))"
)


def start(cache):
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        env=os.environ | {"EPIFIT_CACHE": str(cache)},
        stdout=subprocess.PIPE,
        text=True,
    )


def test_two_processes_compile_once_and_damage_is_mended(tmp_path):
    assert sorted(one.communicate()[0] for one in [start(tmp_path), start(tmp_path)]) == ["42.0\n", "made\n42.0\n"]
    machine_code = next(tmp_path.rglob("*.nbc"))
    machine_code.write_bytes(machine_code.read_bytes()[:-900] + bytes(900))
    assert start(tmp_path).communicate()[0] == "made\n42.0\n"
    assert start(tmp_path).communicate()[0] == "42.0\n"


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # no folder can be made below it, not even by root
    assert start(tmp_path / "file" / "cache").communicate()[0] == "made\n42.0\n"


def test_a_warm_fit_does_not_import_sympy():
    epifit.fit(epifit.load_study(CONFIGS / "eyam.toml"))
    program = f"import epifit, sys; epifit.fit(epifit.load_study({str(CONFIGS / 'eyam.toml')!r})).to_dict()"
    program += "; print('sympy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
