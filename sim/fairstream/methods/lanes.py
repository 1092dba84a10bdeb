"""A method's parameters in a kernel: numbers arrive at run time, so that a sweep compiles once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fairstream.methods.record import Method

_PREFIX = "parameter_"


@dataclass(frozen=True)
class Compiled:
    """The function with those of its parameters that shape the code."""

    function: Callable[..., Any]
    fixed: tuple[tuple[str, Any], ...]

    def bound(self, arguments: dict[str, Any]) -> Callable[..., Any]:
        """Takes its numbers out of a kernel's arguments."""
        names = [name for name in arguments if name.startswith(_PREFIX)]
        numbers = {name.removeprefix(_PREFIX): arguments.pop(name) for name in names}
        return lambda *given: self.function(*given, **dict(self.fixed), **numbers)


def for_kernel(method: Method) -> tuple[Compiled, dict[str, Any]]:
    """A constant and keyword arguments for the kernel."""
    values, kinds = method.own_values, method.own_parameters
    numbers = {key: value for key, value in values.items() if kinds[key].kinds == (float,)}
    fixed = tuple((key, value) for key, value in values.items() if key not in numbers)
    return Compiled(method.function, fixed), {_PREFIX + key: x for key, x in numbers.items()}
