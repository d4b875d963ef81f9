"""Compact regional ionosphere corrections, and a fixed-point receiver for them.

Everything that users import is here; docs/api.md describes it. Names load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import Any

_AREAS = "generation inputs receiving evaluation simulation methods exports live kit".split()


def __getattr__(name: str) -> Any:
    if name == "IonocastError":
        return import_module("formats.errors").IonocastError
    if name == "Settings":
        return import_module("generator.settings").Settings
    for area in _AREAS if name not in _AREAS and not name.startswith("_") else ():
        try:
            module = import_module(f"ionocast.{area}")
        except ImportError:
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(f"module 'ionocast' has no attribute {name!r}")
