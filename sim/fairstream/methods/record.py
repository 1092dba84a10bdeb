"""The one record of an algorithm, rule, detector, metric, channel model, layout or path loss."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from fairstream.errors import FairstreamError
from fairstream.methods.parameters import REQUIRED, Parameter, parameters_of, require_known
from fairstream.methods.text import spell_call
from fairstream.model.system import System
from fairstream.values import beside

Form = TypeVar("Form")
# They are keys of a study, or would give a column the name of another.
_RESERVED = ("name", "label", "start", "rounds", "converged")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method(Generic[Form]):
    """A function, how its role runs it, what it can do, and the values of its parameters."""

    role: str
    name: str
    function: Callable[..., Any]
    form: Form
    # Functions whose keyword-only arguments it takes too: those that its whole form has.
    shares: tuple[Callable[..., Any], ...] = ()
    # Each raises unless the method can serve so many trials of the system.
    demands: tuple[Callable[[Method, System, int], None], ...] = ()
    iterates: bool = False
    aligns: bool = False
    weighted: bool = False  # it aims at the users' weights
    # For planning: a step's time over that of max_sinr, and the steps of an ε stop at a high SNR.
    cost: float = 1
    steps: int = 10_000
    arguments: Mapping[str, Any] = field(default_factory=dict)  # those that are not defaults
    base: Path = Path()  # where its paths start from
    file: Path | None = None  # a user's, that it was loaded from
    scope: Callable[[], AbstractContextManager] = nullcontext  # in which its imports work

    def __post_init__(self) -> None:
        object.__setattr__(self, "__doc__", self.function.__doc__)

    @cached_property
    def own_parameters(self) -> dict[str, Parameter]:
        return parameters_of(self.function) if inspect.isfunction(self.function) else {}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        if clashes := [name for name in self.own_parameters if name in _RESERVED]:
            raise FairstreamError(
                f"{self.name} cannot have a parameter named {clashes[0]!r}, which is a key of "
                "studies or a column of results. Rename it."
            )
        shared = (each for function in self.shares for each in parameters_of(function).items())
        return self.own_parameters | dict(shared)

    def using(self, **arguments: Any) -> Method[Form]:
        """The method with these values of its parameters."""
        given = dict(self.arguments)
        for key, value in arguments.items():
            require_known(self.name, key, self.parameters)
            parameter = self.parameters[key]
            given[key] = self._nested(parameter, value) if parameter.role else parameter.read(value)
            if _is_default(parameter, given[key]):
                del given[key]
        return replace(self, arguments=given)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every parameter's value, with paths as they were typed."""
        found = {}
        for key, parameter in self.parameters.items():
            if (value := self.arguments.get(key, parameter.default)) is REQUIRED:
                example = spell_call(self.name, {key: 10 if key == self.name else "…"})
                raise FairstreamError(f"{self.name} needs a value for {key}, as in {example}")
            found[key] = self._nested(parameter, value) if parameter.role else value
        return found

    @cached_property
    def values(self) -> dict[str, Any]:
        """The same, with whole paths."""
        paths = (key for key, each in self.parameters.items() if each.is_path)
        given = {key: self.settings[key] for key in paths if self.settings[key] is not None}
        return self.settings | {key: beside(self.base, path) for key, path in given.items()}

    @cached_property
    def own_values(self) -> dict[str, Any]:
        return {key: self.values[key] for key in self.own_parameters}

    def __call__(self, *arguments: Any, **values: Any) -> Any:
        return self.function(*arguments, **(self.using(**values) if values else self).own_values)

    def family(self) -> Iterator[Method]:
        """Itself, and the methods among its parameters."""
        yield self
        for value in self.settings.values():
            yield from value.family() if isinstance(value, Method) else ()

    def paths(self) -> list[Path]:
        """The files among its parameters."""
        pairs = ((self.parameters[key], value) for key, value in self.values.items())
        return [value for parameter, value in pairs if parameter.is_path and value is not None]

    def require(self, system: System, trials: int = 0) -> None:
        """Refuse what it cannot serve."""
        for method in self.family():
            for path in method.paths():
                if not path.exists():
                    raise FairstreamError(f"{method.name} needs {path}, which does not exist")
            for demand in method.demands:
                demand(method, system, trials)

    def __str__(self) -> str:
        return spell_call(self.name, dict(self.arguments))

    def __repr__(self) -> str:
        return f"<{self.role} {self}>"

    def _nested(self, parameter: Parameter, value: Any) -> Method:
        from fairstream.methods.catalogue import resolve

        return resolve(str(parameter.role), value, self.base)


def declares(role: str, form: Form, **abilities: Any) -> Callable[[Callable], Method[Form]]:
    """A decorator that makes a function a method, named as the function is."""

    def decorate(function: Callable) -> Method[Form]:
        if not callable(function):
            raise FairstreamError(f"{function!r} is not a function")
        name = getattr(function, "__qualname__", type(function).__name__).split(">.")[-1]
        return Method(role=role, name=name, function=function, form=form, **abilities)

    return decorate


def _is_default(parameter: Parameter, value: Any) -> bool:
    if parameter.default is REQUIRED:
        return False
    return spell_call("", {"": value}) == spell_call("", {"": parameter.default})
