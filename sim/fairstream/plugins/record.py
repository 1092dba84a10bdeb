"""The one record of a method: an algorithm, a rule, a metric, a channel model, and so on."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from fairstream.errors import FairstreamError
from fairstream.model.system import System
from fairstream.plugins import by_path
from fairstream.plugins.parameters import (
    REQUIRED,
    Parameter,
    is_plain,
    parameters_of,
    require_known,
    with_paths,
)
from fairstream.plugins.spec import spell_call, spell_value
from fairstream.values import beside

SolverType = TypeVar("SolverType")
Scope = Callable[[], AbstractContextManager]
# They are keys of a study, or would give a column the name of another.
_RESERVED = ("name", "label", "start", "rounds", "converged")


def never(method: Method, system: System) -> bool:
    return False


def always(method: Method, system: System) -> bool:
    return True


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method(Generic[SolverType]):
    """A function, how its role runs it, what it can do, and the values of its parameters."""

    role: str
    name: str
    function: Callable[..., Any]
    solver: SolverType  # calls the function. For an algorithm or a rule, it is a `Solver`
    # Functions whose keyword-only arguments it takes too: those of its solver.
    shares: tuple[Callable[..., Any], ...] = ()
    # Each raises unless the method can serve so many trials of the system.
    requires: tuple[Callable[[Method, System, int], None], ...] = ()
    # Whether it uses the covariance of an estimate's error, on this system.
    needs_errors: Callable[[Method, System], bool] = never
    needs_noise_dbm: Callable[[Method, System], bool] = never  # for a power in watts
    fewest_samples: int = 1  # of a trial
    best: str = "high"  # the better end of a metric
    is_by_user: bool = False  # a metric that is known to have a value for each user
    iterates: bool = False
    aligns: bool = False
    alone: bool = False  # the function is called with one trial at a time
    weighted: bool = False  # it aims at the users' weights
    # For planning: a step's work over its solver's, and the steps of an ε stop at a high SNR.
    cost: float = 1
    steps: int = 10_000
    arguments: Mapping[str, Any] = field(default_factory=dict)  # those that are not defaults
    preset: Mapping[str, Any] = field(default_factory=dict)  # what its file set with `using`
    base: Path = Path()  # where its paths start from
    file: Path | None = None  # a user's, that it was loaded from
    scope: Scope = nullcontext  # in which its imports work

    def __post_init__(self) -> None:
        object.__setattr__(self, "__doc__", self.function.__doc__)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields. Another process computes the cached values again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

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

    def using(self, **arguments: Any) -> Method[SolverType]:
        """The method with these values of its parameters."""
        given = dict(self.arguments)
        for key, value in arguments.items():
            require_known(self.name, key, self.parameters)
            parameter = self.parameters[key]
            if parameter.another:
                given[key] = self._nested(parameter, value)
            else:
                given[key] = parameter.read(value)
            if key in self.preset:
                # Text cannot tell 2 from 2.0, or a list from a tuple.
                if spell_value(given[key]) == spell_value(self.preset[key]):
                    given[key] = self.preset[key]
            elif parameter.is_default(given[key]):
                del given[key]
        return replace(self, arguments=given)

    def as_preset(self, **changes: Any) -> Method[SolverType]:
        """The method with its values as presets. Its key shows them even if they are defaults."""
        preset, shown = dict(self.arguments), {}
        for key, value in self.arguments.items():
            if isinstance(value, Method) and value.is_in_memory and "file" in changes:
                preset[key] = replace(value, file=changes["file"], scope=changes["scope"])
            elif isinstance(value, Method) or is_plain(value):
                shown[key] = value
        return replace(self, preset=preset, arguments=shown, **changes)

    @property
    def is_built_in(self) -> bool:
        module = str(getattr(self.function, "__module__", ""))
        return module.startswith("fairstream.") and not module.startswith(by_path.__name__)

    @property
    def is_users(self) -> bool:
        """Whether it, or a method among its parameters, is not built in."""
        return not all(each.is_built_in for each in self.family())

    @property
    def is_in_memory(self) -> bool:
        """Whether it was given as a Python object, and not by its file and name."""
        return not self.is_built_in and not self.file

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every parameter's value, as a row shows it."""
        found, given = {}, {**self.preset, **self.arguments}
        for key, parameter in self.parameters.items():
            if (value := given.get(key, parameter.default)) is REQUIRED:
                example = spell_call(self.name, {key: 10 if key == self.name else "…"})
                raise FairstreamError(f"{self.name} needs a value for {key}, as in {example}")
            found[key] = self._nested(parameter, value) if parameter.another else value
        return found

    @cached_property
    def _typed(self) -> dict[str, Any]:
        found = dict(self.settings)
        for key in {**self.preset, **self.arguments}:
            if not self.parameters[key].another:
                found[key] = self.parameters[key].typed(found[key])
        return found

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter's value, as the function gets it. No call can change a later one's."""
        return with_paths(self._typed, lambda path: beside(self.base, path))

    @property
    def own_values(self) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key in self.own_parameters}

    def __call__(self, *arguments: Any, **values: Any) -> Any:
        return self.function(*arguments, **(self.using(**values) if values else self).own_values)

    def family(self) -> Iterator[Method]:
        """Itself, and the methods among its parameters."""
        yield self
        for value in self.settings.values():
            if isinstance(value, Method):
                yield from value.family()

    def needs_noise(self, system: System) -> bool:
        """Whether it, or a method among its parameters, needs the noise power in dBm."""
        return any(each.needs_noise_dbm(each, system) for each in self.family())

    def paths(self) -> list[Path]:
        """The files and folders among its parameters. Links in them are not followed."""
        found: list[Path] = []
        with_paths(self._typed, found.append)
        return [self.base / path.expanduser() for path in found]

    def require(self, system: System, trials: int = 0) -> None:
        """Refuse what it cannot serve."""
        for method in self.family():
            for path in method.paths():
                if not path.exists():
                    raise FairstreamError(f"{method.name} needs {path}, which does not exist")
            for requirement in method.requires:
                requirement(method, system, trials)

    def __str__(self) -> str:
        return self._key

    @cached_property
    def _key(self) -> str:
        return spell_call(self.name, dict(self.arguments))

    def __repr__(self) -> str:
        return f"<{self.role} {self}>"

    def _nested(self, parameter: Parameter, value: Any) -> Method:
        assert parameter.another
        return parameter.another.find(value, self.base)


def declares(
    role: str, solver: SolverType, **abilities: Any
) -> Callable[[Callable], Method[SolverType]]:
    """A decorator that makes a function a method, named as the function is."""

    def decorate(function: Callable) -> Method[SolverType]:
        if not callable(function):
            raise FairstreamError(f"{function!r} is not a function")
        name = getattr(function, "__qualname__", type(function).__name__).split(">.")[-1]
        return Method(role=role, name=name, function=function, solver=solver, **abilities)

    return decorate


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
        return partial(self.function, **dict(self.fixed), **numbers)


def for_kernel(method: Method) -> tuple[Compiled, dict[str, Any]]:
    """A constant and keyword arguments for the kernel."""
    values, kinds = method.own_values, method.own_parameters
    numbers = {key: value for key, value in values.items() if kinds[key].kinds == (float,)}
    fixed = tuple((key, _frozen(value)) for key, value in values.items() if key not in numbers)
    return Compiled(method.function, fixed), {_PREFIX + key: x for key, x in numbers.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
