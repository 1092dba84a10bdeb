"""Algorithms and rules by name: a file in their folder, or a user's `file.py:name`."""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

from fairstream.errors import FairstreamError
from fairstream.values import choice, number, spell

ALGORITHMS = "fairstream.beamforming.algorithms"
RULES = "fairstream.fairness.rules"


def names(package: str) -> list[str]:
    folder = Path(__file__).parent.joinpath(*package.split(".")[1:])
    return sorted(path.stem for path in folder.glob("[a-z]*.py"))


def is_plugin(name: str) -> bool:
    return re.fullmatch(r".+\.py:\w+", name) is not None


def beside(base: Path, typed: str) -> Path:
    """A path as typed in a study that lies in `base`."""
    return (base / Path(typed).expanduser()).resolve()


def found(base: Path, name: str) -> str:
    """The name, with the whole path if it is a user's `file.py:name`."""
    file, _, member = name.rpartition(":")
    return f"{beside(base, file)}:{member}" if is_plugin(name) else name


def algorithm_name(text: object) -> str:
    """The canonical spelling of an algorithm."""
    return _name("algorithm", str(text).strip(), ALGORITHMS)


def rule_name(text: object) -> str:
    """The canonical spelling of a rule.

    >>> rule_name("DPCA"), rule_name("target_dB = 10.0")
    ('dpca', 'target_db=10')
    """
    if is_plugin(str(text).strip()):
        return str(text).strip()
    name, equals, value = (part.strip() for part in str(text).partition("="))
    name = _name("fairness rule", name, RULES)
    takes_value = getattr(module(RULES, name), "RANGE", None)
    if takes_value and equals:
        return f"{name}={spell(number(name, value, *takes_value))}"
    if takes_value:
        raise FairstreamError(f"{name} needs a value, such as {name}=10")
    if equals:
        raise FairstreamError(f"{name} takes no value")
    return name


def module_name(package: str, name: str) -> str:
    return f"{package}.{name.partition('=')[0]}"


def module(package: str, name: str) -> ModuleType:
    return import_module(module_name(package, name))


def _name(what: str, text: str, package: str) -> str:
    if is_plugin(text):
        return text
    if ".py" in text:
        raise FairstreamError(f"write your own {what} as file.py:name, not as {text!r}")
    return choice(what, text, names(package))
