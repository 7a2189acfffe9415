"""Keeps the paths of earlier releases importable, as the same objects, so that the tree shows only today's design.

Nothing is imported until a program asks for an old path. paths.py lists them all.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from sagdb._released.paths import PATHS

_TARGETS = {f"sagdb.{old}": new and f"sagdb.{new}" for old, new in PATHS.items()}
_MODULES = {old: new for old, new in _TARGETS.items() if ":" not in new}
_PARENTS = {old.rpartition(".")[0] for old in _TARGETS}


def former_member(module: str, name: str) -> Any:
    """What the released `module` had under `name`, and has elsewhere now."""
    path = f"{module}.{name}"
    if path in _MODULES:
        return importlib.import_module(path)
    if path in _TARGETS:
        return pkgutil.resolve_name(_TARGETS[path])
    if name == "__all__":
        # `import *` asks for this, and would otherwise miss the names that have moved.
        moved = [old.rpartition(".")[2] for old in _TARGETS.keys() - _MODULES if old.rpartition(".")[0] == module]
        return [each for each in vars(sys.modules[module]) if not each.startswith("_")] + moved
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Loader:
    """Loads a module from where it is today, and has it answer for the members that have left it."""

    def __init__(self, own: Any = None) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        if self._own:
            self._own.exec_module(module)
        elif _MODULES[path]:
            module = sys.modules[path] = importlib.import_module(_MODULES[path])
        if path in _PARENTS:
            vars(module)["__getattr__"] = partial(former_member, path)


class Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        loader: Any = _Loader
        if name in _MODULES:
            return ModuleSpec(name, loader(), is_package=not _MODULES[name])
        if spec := PathFinder.find_spec(name, path) if name in _PARENTS else None:
            spec.loader = loader(spec.loader)
        return spec
