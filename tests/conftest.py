import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
os.environ["EPIFIT_OFFLINE"] = "1"
os.environ["EPIFIT_CACHE"] = str(ROOT / ".pytest_cache" / "epifit")
os.environ.setdefault("EPIFIT_MIRROR", str(ROOT.parent / "shared" / "data"))
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would spin on the core of the other worker
for name in ("MAKEFLAGS", "MAKELEVEL", "MFLAGS"):  # of the make that runs the tests, which run make themselves
    os.environ.pop(name, None)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' million objects last to the end, so the collector need not search them again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def mirror():
    folder = Path(os.environ["EPIFIT_MIRROR"])
    if not any(folder.glob("*")):
        pytest.skip("there is no mirror of the public data files (EPIFIT_MIRROR)")
    return folder


@pytest.fixture(scope="module")
def browser():
    from benchmarks.served import chromium

    with chromium() as opened:
        yield opened
