"""Model what a directional process does to ecological data.

The names in `__all__` are the public interface. Submodules other than `datasets` are internal and may change.
"""

import os as _os
from importlib import import_module as _import_module

__version__ = "0.1.0"

# The stub is the one list of public names. A name's module loads at first use, so that importing the package and
# `flowgraph --help` cost next to nothing.
with open(_os.path.join(_os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {_words[3]: _words[1] for _words in map(str.split, _stub) if _words[:1] == ["from"]}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("flowgraph.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'flowgraph' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
