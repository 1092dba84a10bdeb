"""Where things are kept that can always be made again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fairstream")
    return Path(os.path.expanduser(os.environ.get("FAIRSTREAM_CACHE") or default))  # noqa: PTH111
