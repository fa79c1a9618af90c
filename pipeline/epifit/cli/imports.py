"""Most of a short command's time goes into imports. A process of epifit's own can spare some of it."""

import atexit
import gc
import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from types import ModuleType
from typing import Any

# lmfit names these as it loads, for intervals, line shapes and plots that epifit never asks it for. Each name that it
# takes from them loads the real module if it is ever used.
_UNUSED = ("scipy.stats", "scipy.interpolate", "matplotlib")
# scipy takes every name from numpy, and so loads these too. They wait for their first use.
_LAZY = ("numpy.f2py", "numpy.testing")


def start_quickly() -> None:
    # Importing the libraries makes a million lasting objects. Searching them for cycles, as they come and again at
    # the end, would take a sixth of the time.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
    sys.meta_path[:0] = [_Lmfit(), _Lazy()]


class _Lazy(MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, *_: Any, **__: Any) -> ModuleSpec | None:
        if name not in _LAZY or not (spec := PathFinder.find_spec(name, path)) or not spec.loader:
            return None
        spec.loader = LazyLoader(spec.loader)
        return spec


class _Deferred:
    def __init__(self, module: str, name: str) -> None:
        self._real = lambda: getattr(import_module(module), name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._real()(*arguments, **keywords)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Deferred(self.__name__, name)


class _Lmfit(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if name != "lmfit" or not (spec := PathFinder.find_spec(name)) or not spec.loader:
            return None
        self._loader, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        import_module("scipy.optimize")  # with the real modules, should it need any
        absent = [name for name in _UNUSED if name not in sys.modules]
        sys.modules.update({name: _StandIn(name) for name in absent})
        try:
            self._loader.exec_module(module)
        finally:
            for name in absent:
                del sys.modules[name]
