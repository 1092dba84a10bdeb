"""What is known of source files by their bytes, so that a run need not parse them all again."""

import hashlib
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fairstream.lanes.compiler import cache_folder
from fairstream.values import digest


def remembered(source: bytes, find: Callable[[], Any], version: bytes) -> Any:
    """`find()` as JSON, from the cache if a whole entry is there. `version` is that of `find`."""
    key = hashlib.sha256(version + sys.version.encode() + source).hexdigest()[:32]
    path = cache_folder() / "digests" / f"{key}.json"
    with suppress(OSError, ValueError, TypeError):
        check, content = json.loads(path.read_bytes())
        if check == digest(key, content):
            return content
    content = find()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([digest(key, content), content]))
    return content
