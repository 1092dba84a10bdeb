"""A method gets exactly the typed value that its row shows."""

from enum import Enum, IntEnum
from pathlib import Path
from typing import Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairstream as fs
from fairstream.plugins.spec import parse_call
from studies import run_methods

SOURCE = """
from enum import Enum
from typing import Literal
from pydantic import Field


class Level(Enum):
    LOW = 1
    HIGH = 2


def share(problem, x):
    return problem.start * x**0.5


@fs.algorithm
def signed(problem, *, sign: Literal[1, -1] = 1):
    return problem.start * (0.6 + 0.3 * sign)


@fs.algorithm
def cased(problem, *, kind: Literal["h", "H"] = "H"):
    return share(problem, {"h": 0.1, "H": 0.2}[kind])


@fs.algorithm
def levelled(problem, *, level: Level = Level.HIGH):
    return share(problem, {Level.LOW: 0.1, Level.HIGH: 0.2}[level])


@fs.algorithm
def automatic(problem, *, x: Literal["auto"] | float = "auto"):
    return share(problem, 0.2 if x == "auto" else x)


@fs.algorithm
def halves(problem, *, x: Literal[0.5, 1.0] = 0.5):
    assert type(x) is float
    return share(problem, x)


@fs.algorithm
def listed(problem, *, taps: list[float] = Field(default_factory=lambda: [0.1, 0.2])):
    return share(problem, taps.pop() + taps.pop())


@fs.algorithm
def scaled(problem, *, x: float = 0.5, shape=None, function=None):
    assert shape in (None, (2, 3.0))
    return problem.start * (function(x) if function else x)


@fs.algorithm
def idle(problem):
    yield problem.start


@fs.algorithm
def both(problem, *, k: float = 1, K: float = 1):
    return problem.start * k * K


tuned = scaled.using(x=0.9)
shaped = scaled.using(shape=(2, 3.0))
halved = scaled.using(function=lambda x: x / 2)
started = idle.using(start=tuned)
"""


ROWS = [
    ("signed(sign=1)", 24.3, {"sign": 1}),
    ("signed(sign=-1)", 2.7, {"sign": -1}),
    ("cased(kind=h)", 3, {"kind": "h"}),
    ("levelled(level=low)", 3, {"level": "LOW"}),
    ("levelled", 6, {"level": "HIGH"}),
    ("automatic(x=0.1)", 3, {"x": 0.1}),
    ("halves(x=1)", 30, {"x": 1}),
    ("listed", 9, {"taps": "[0.1,0.2]"}),
    ("tuned", 24.3, {"x": 0.9}),
    ("tuned(x=0.5)", 7.5, {"x": 0.5}),
    ("shaped", 7.5, {"shape": "[2,3]"}),
    ("halved", 1.875, {"x": 0.5}),
    ("started", 24.3, {}),
]


def test_a_row_shows_what_ran(tmp_path):
    algorithms = [f"mine.py:{text}" for text, _, _ in ROWS]
    summary = run_methods(tmp_path, SOURCE, algorithm=algorithms, shard_trials=6).summary
    for (text, power, shown), row in zip(ROWS, summary.to_dict("records"), strict=True):
        assert row["total_power"] == pytest.approx(power), text
        assert {name: row[f"algorithm_{name}"] for name in shown} == shown, text


def test_a_preset_can_be_swept(tmp_path):
    results = run_methods(tmp_path, SOURCE, algorithm="{name: mine.py:tuned, x: [0.5, 0.9]}")
    assert list(results.summary.total_power) == pytest.approx([7.5, 24.3])


def test_parameters_that_sql_would_confuse_are_refused(tmp_path):
    with pytest.raises(fs.FairstreamError, match="algorithm_K and algorithm_k"):
        run_methods(tmp_path, SOURCE, algorithm="mine.py:both(k=0.1,K=0.7)")


def test_a_number_that_is_no_option_is_refused(tmp_path):
    source = SOURCE.replace("Literal[1, -1] = 1", "Literal[2, -1] = 2")
    with pytest.raises(fs.FairstreamError, match="unknown sign '1'"):
        run_methods(tmp_path, source, algorithm="mine.py:signed(sign=1)")


class Colour(Enum):
    RED = "r"
    GREEN = "R"


class Order(IntEnum):
    UP = 1
    DOWN = -1


WORDS = st.sampled_from(["1", "-1", "007", "true", "a b", "a,b", "h", "H", "nan", "1e3", "é", "(x"])
FLOATS = st.floats(allow_nan=False, allow_infinity=False).map(lambda x: x + 0.0)
INTEGERS = st.integers(-(2**62), 2**62)
SCALARS = [
    (float, FLOATS),
    (int, INTEGERS),
    (bool, st.booleans()),
    (str, WORDS),
    (Colour, st.sampled_from(Colour)),
    (Order, st.sampled_from(Order)),
    (Literal[1, -1], st.sampled_from([1, -1])),
    (Literal[0.5, 1.0], st.sampled_from([0.5, 1.0])),
    (Literal["h", "H", "+", "-"], st.sampled_from("hH+-")),
    (Literal["auto"] | float, st.just("auto") | FLOATS),
    (Literal[True, 2, None], st.sampled_from([True, 2, None])),
    (float | None, st.none() | FLOATS),
    (str | None, st.none() | WORDS),
    (Path, WORDS.map(lambda word: Path(word).resolve())),
]


@st.composite
def annotated_values(draw, depth=2):
    kind = draw(st.sampled_from(["scalar", "list", "tuple"] if depth else ["scalar"]))
    if kind == "scalar":
        annotation, values = draw(st.sampled_from(SCALARS))
        return annotation, draw(values)
    if kind == "list":
        annotation, values = draw(st.sampled_from(SCALARS))
        return list[annotation], draw(st.lists(values, max_size=3))
    (first, a), (second, b) = (draw(annotated_values(depth - 1)) for _ in range(2))
    return tuple[first, second], (a, b)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(annotated_values())
def test_any_value_arrives_as_it_is_and_its_key_gives_it_again(case):
    annotation, value = case

    def echo(*, x):
        return x

    echo.__annotations__["x"] = annotation
    method = fs.metric(echo).using(x=value)
    again = fs.metric(echo).using(**parse_call(str(method))[1])
    assert repr(method()) == repr(again()) == repr(value)
    assert str(again) == str(method)


def test_a_validator_that_changes_the_value_runs_once(tmp_path):
    source = """
        from typing import Annotated
        from pydantic import AfterValidator

        @fs.algorithm
        def backed_off(problem, *, db: Annotated[float, AfterValidator(lambda x: 10 ** (x / 20))]):
            return problem.start * db
    """
    row = run_methods(tmp_path, source, algorithm="mine.py:backed_off(db=-10)").summary.iloc[0]
    assert (row.algorithm_db, row.total_power) == pytest.approx((-10, 3))
