"""What a study can choose, read from the catalogue and the study's keys.

A new method, parameter or key joins by itself, unless its type does not show what it may be.
The first value of a dimension is the plainest, and None leaves the key out.
"""

from collections import Counter
from dataclasses import dataclass

from combinations.own_methods import ESTIMATORS, MODELS
from fairstream.plugins.catalogue import built_in
from fairstream.plugins.parameters import REQUIRED
from fairstream.solvers.stops import KINDS
from fairstream.study.channel import ChannelSweep
from fairstream.study.experiment import Ber, Experiment
from fairstream.study.fields import Methods

SECTIONS = {"experiment": Experiment, "channel": ChannelSweep, "ber": Ber}

# Each system compiles its own kernels, so there is one of each kind. Beside it stands a new order
# of its users that gives the same system.
SYSTEMS = {
    "(4x4,2)^3": [1, 2, 0],
    "(4x(2,2)(1,1))(2x2,1)^2": [0, 1, 3, 2],
    "(4x(1,1)^3)^1": [2, 0, 1],
    "(1x1,1)^3": [1, 2, 0],
    "(4x2,2)^1": [0],
}
# Words stand for vectors, matrices and files, which `experiment` makes to fit the system.
CHOSEN = {
    "system": list(SYSTEMS),
    "snr_db": [10, -5, 30],
    "budget_db": [None, "unequal"],
    "link": [None, "up"],
    "weights": [None, "unequal"],
    "stop": [
        "iter=4",
        *(f"{kind}=0.1" for kind in KINDS if kind != "iter"),
        "best(iter=4)",
        "best(rate=0.1)",
    ],
    "file": [None, "full rank", "rank one in single precision"],
    "estimate": [None, "noisy copy", "with its variance"],
    "csi_error": [None, "a share of the overall power", "a share of each trial's power"],
    "samples": [None, 2],
    "tx_correlation": [None, 0.7, 1],
    "gain_db": [None, "unequal"],
    "sites": [None, 2, "antennas"],
}
FIXED = {"trials": 6, "max_iterations": 8, "symbols": 20}
LEFT_OUT = {
    *("power_dbm", "noise_dbm"),  # another way to write snr_db
    *("variable", "axes", "values", "allow_zeros"),  # how a file is read
    *("precision", "min_errors", "save_trials"),  # the laws need every trial
    *("error_variance", "mean_power"),  # they come with the values of estimate and csi_error
    "side",  # no built-in method reads it
    *("label", "judge_by"),  # they change no number
    "unit",  # of from_file, which only scales the file
}
# Choices that every case makes, since they have no default or the laws need to know them.
ALWAYS_GIVEN = {
    "algorithm": "max_sinr",
    "fairness": "none",
    "modulation": "qpsk",
    "detector": "ml",
}


@dataclass(frozen=True)
class Choice:
    """A method, with the values of some of its parameters."""

    name: str
    arguments: tuple = ()

    def using(self, **arguments):
        return Choice(self.name, (*self.arguments, *arguments.items()))

    def __str__(self):
        inside = ",".join(f"{key}={value}" for key, value in self.arguments)
        return f"{self.name}({inside})" if inside else self.name


def typical(low, high):
    return 0.5 if high <= 1 else min(max(3, low), high)


def other_values(parameter):
    """Those that differ from its default."""
    if parameter.another:
        values = [Choice(each.name, required(each)) for each in built_in(parameter.another.role)]
        return [value for value in values if value.name != parameter.default]
    if parameter.options:
        return [value for value in parameter.options if value != parameter.default]
    if parameter.kinds == (bool,):
        return [not parameter.default]
    if parameter.bounds:
        return [typical(parameter.bounds.low, parameter.bounds.high)]
    return ["file"] if parameter.name == "path" else []


def required(method):
    needed = [each for each in method.parameters.values() if each.default is REQUIRED]
    return tuple((each.name, other_values(each)[0]) for each in needed)


def shared_parameters(role):
    """Those that several methods take from their solver. Each is a dimension of its own."""
    shared = [
        parameter
        for method in built_in(role)
        for name, parameter in method.parameters.items()
        if name not in method.own_parameters
    ]
    counts = Counter(parameter.name for parameter in shared)
    return {parameter.name: parameter for parameter in shared if counts[parameter.name] > 1}


def methods(role):
    """Each method, and again for each switch of its own that takes it along another path."""
    found, dimensions = [], shared_parameters(role).keys() | LEFT_OUT
    for method in built_in(role):
        found.append(plain := Choice(method.name, required(method)))
        for name, parameter in method.parameters.items():
            if name not in dimensions and (parameter.options or parameter.kinds == (bool,)):
                found += [plain.using(**{name: value}) for value in other_values(parameter)]
    return found


def values_in_schema(schema):
    if "anyOf" in schema:
        return values_in_schema(schema["anyOf"][0] | {"default": schema.get("default")})
    if words := schema.get("enum") or schema.get("examples"):
        return words
    if "maximum" in schema:
        return [typical(schema["minimum"], schema["maximum"])]
    if "boolean" in schema.get("type", ()):
        return [schema.get("default") not in (True, [True])]
    return []


def dimensions_of(key, field, schema):
    """The key's values, and those of the parameters that its methods share."""
    role = next((note.role for note in field.metadata if isinstance(note, Methods)), None)
    plainest, further = ALWAYS_GIVEN.get(key), {}
    if role:
        values = methods(role)
        if role == "channel":
            values += [Choice(name) for name in MODELS]
        if role == "estimator":
            values += [Choice(name) for name in ESTIMATORS]
        plainest = plainest and Choice(plainest)
        for name, parameter in shared_parameters(role).items():
            further[f"{key}.{name}"] = [None, *other_values(parameter)]
    else:
        values = values_in_schema(schema)
    assert values, f"the type of {key} does not show its values: add it to CHOSEN or LEFT_OUT"
    return {key: list(dict.fromkeys([plainest, *values]))} | further


def all_dimensions():
    found = {}
    for section in SECTIONS.values():
        schemas = section.model_json_schema()["properties"]
        for key, field in section.model_fields.items():
            if key in CHOSEN:
                found[key] = CHOSEN[key]
            elif key not in {*FIXED, *LEFT_OUT, *SECTIONS}:
                found |= dimensions_of(key, field, schemas[key])
    return found


DIMENSIONS = all_dimensions()
