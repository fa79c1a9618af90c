"""Compile numba source once, and keep the machine code on disk under a hash of what it came from."""

import atexit
import hashlib
import importlib.util
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from types import ModuleType

import llvmlite.binding
import numba
from filelock import FileLock

from epifit.folders import cache_folder

_loaded: dict[str, ModuleType] = {}


def package_source(name: str) -> str:
    """The text of one of the engine's own files."""
    return files("epifit.engine").joinpath(name).read_text(encoding="utf-8")


@cache
def kernel(name: str) -> ModuleType:
    """One of the modules in kernels/, compiled."""
    source = package_source(f"kernels/{name}.py")
    return compiled(source + package_source("kernels/calling.py"), lambda: source)


def compiled(identity: str, generate: Callable[[], str]) -> ModuleType:
    """The module that `generate` writes. It is called only if nothing is cached for `identity`."""
    machine = f"{sys.version}{numba.__version__}{platform.machine()}{llvmlite.binding.get_host_cpu_name()}"
    name = "epifit_kernel_" + hashlib.sha256((machine + identity).encode()).hexdigest()[:24]
    if name not in _loaded:
        folder = cache_folder("kernels") / name
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(folder.with_suffix(".lock")):
                _loaded[name] = _load(folder, generate)
        except OSError:
            _loaded[name] = _load(_private_copy(folder), generate)
    return _loaded[name]


def _private_copy(folder: Path) -> Path:
    """A stand-in for a cache that cannot be written, with whatever the cache holds."""
    scratch = Path(tempfile.mkdtemp(prefix="epifit-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    if os.access(folder, os.R_OK):
        shutil.copytree(folder, scratch / folder.name)
        for path in scratch.rglob("*"):
            path.chmod(0o700)
    return scratch / folder.name


def _load(folder: Path, generate: Callable[[], str]) -> ModuleType:
    # Numba would run damaged machine code, so the folder is trusted only while it matches its seal.
    seal, source = folder / "seal", folder / "kernel.py"
    if not (seal.is_file() and seal.read_bytes() == _digest(folder)):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        source.write_text(generate(), encoding="utf-8")
    spec = importlib.util.spec_from_file_location(folder.name, source)
    assert spec and spec.loader
    module = sys.modules[folder.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not seal.is_file() or seal.read_bytes() != _digest(folder):
        seal.write_bytes(_digest(folder))
    return module


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != "seal":
            digest.update(path.name.encode() + path.read_bytes())
    return digest.digest()
