"""Where the benchmarks find the studies and the mirrored files."""

import os
from pathlib import Path

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
MIRROR = Path(os.environ.get("EPIFIT_MIRROR") or ROOT.parent / "shared" / "data")
