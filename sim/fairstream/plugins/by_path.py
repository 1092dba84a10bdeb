"""Users' files as modules that another process can import, as a pool's workers must.

A file's module is named `fairstream.plugins.by_path.` and then its path in hexadecimal. Importing
this module, which Python does first, teaches a process to find such names.
"""

import os
import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from typing import Any

__path__: list[str] = []  # only a package can have modules below it


def module_name(path: Path) -> str:
    return f"{__name__}.{bytes(path).hex()}"


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, digits = name.rpartition(".")
        if package != __name__:
            return None
        file = Path(os.fsdecode(bytes.fromhex(digits)))
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))
        return spec_from_file_location(name, file)


sys.meta_path.append(_Finder())
