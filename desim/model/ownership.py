"""Telling the user's own code from desim's and from installed libraries'."""

from __future__ import annotations

import sys
import sysconfig
from functools import lru_cache
from pathlib import Path

_LIBRARIES = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")}
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def is_users(module: str | None) -> bool:
    """Return whether a module is the user's own, and neither desim nor an installed library."""
    module = module or ""
    top = module.partition(".")[0]
    if top == "desim" or top in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(module), "__file__", None)
    return module == "__main__" or not isinstance(file, str) or not is_installed(file)


@lru_cache(maxsize=4096)
def is_installed(file: str) -> bool:
    """Return whether a file belongs to Python or to a library."""
    for given in (Path(file).absolute(), Path(file).resolve()):
        for part in (given, *given.parents):
            if part in _LIBRARIES or part.name in _LIBRARY_FOLDERS:
                return True
            if part.name in _installed_in(part.parent):
                return True
    return False


@lru_cache(maxsize=1024)
def _installed_in(folder: Path) -> set[str]:
    """The packages and modules that pip has put here, as with ``--target``."""
    names: set[str] = set()
    try:
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(errors="replace").splitlines()
            names.update(line.partition(",")[0].partition("/")[0] for line in lines)
    except OSError:
        pass
    return names
