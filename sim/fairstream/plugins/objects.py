"""Methods that were given as Python objects. A plan names each by a token.

They stay in the caller's process. Where another process needs them, they are sent by value.
"""

import os
import pickle
import secrets
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairstream.errors import FairstreamError
from fairstream.plugins.record import Method
from fairstream.plugins.user_files import describe, users_modules

FOLDER_VARIABLE = "FAIRSTREAM_OBJECTS"  # names the folder to which they were sent
_REMEDY = "Name it as file.py:name, or run it on one core in a study without such names."

kept: dict[str, Method] = {}


def keep(method: Method) -> str:
    token = secrets.token_hex(8)
    kept[token] = method
    return token


def find(token: str, name: str) -> Method:
    if token not in kept and FOLDER_VARIABLE in os.environ:
        kept[token] = unpickled((Path(os.environ[FOLDER_VARIABLE]) / token).read_bytes(), name)
    if token not in kept:
        raise FairstreamError(
            f"{name} was given as a Python object, so it exists only in the Python session that "
            "ran the study"
        )
    return kept[token]


def send(tokens: Iterable[str], folder: Path) -> None:
    for token in tokens:
        (folder / token).write_bytes(pickled(kept[token], kept[token].name))


def pickled(value: Any, name: str) -> bytes:
    """With the user's modules as they are now, and not as their files would make them."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = {sys.modules[each] for each in users_modules()}
    modules = {module for module in modules if module.__name__ not in already}
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return pickle.dumps((sys.path, cloudpickle.dumps(value)))
    except Exception as error:
        raise _refusal(name, error) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpickled(sent: bytes, name: str) -> Any:
    search_path, content = pickle.loads(sent)
    sys.path += [place for place in search_path if place not in sys.path]
    try:
        return pickle.loads(content)
    except Exception as error:
        raise _refusal(name, error) from error


def _refusal(name: str, error: Exception) -> FairstreamError:
    return FairstreamError(f"cannot send {name} to another process: {describe(error)}. {_REMEDY}")
