"""Tells threadpoolctl of our pool, whether it is imported before csubmod or after."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from typing import Any

from ._core.runtime import machine
from ._version import __version__


def register() -> None:
    if "threadpoolctl" in sys.modules:
        _register(sys.modules["threadpoolctl"])
    else:
        sys.meta_path.insert(0, _Watcher())


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # before its version 3.2
        return

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = "openmp"  # which is what hosts limit to keep compiled code on one thread
        internal_api = "csubmod"
        filename_prefixes = ("job.",)
        check_symbols = ("csubmod_thread_pool",)

        def get_num_threads(self) -> int:
            return machine.own_limit()

        def set_num_threads(self, num_threads: int) -> None:
            machine.limit_threads(num_threads)

        def get_version(self) -> str:
            return __version__

    threadpoolctl.register(Controller)


class _Watcher:
    """An import finder that finds nothing itself, and only adds a step to one module's loading."""

    _searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "threadpoolctl" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)
