"""What a study may say. The schema for editors and the reference page are made from this."""

import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from fairstream import limits
from fairstream.errors import FairstreamError, located
from fairstream.model.system import System
from fairstream.plugins.guard import quietly
from fairstream.study.experiment import Experiment
from fairstream.study.fields import (
    OFF,
    Flag,
    Name,
    OrNothing,
    Refusal,
    Section,
    as_study_values,
    check_keys,
    one_of,
    refusing_at,
    says,
    validated,
    whole,
)
from fairstream.study.figure_keys import FigureKeys, TableKeys, Text
from fairstream.study.judging import usual_end
from fairstream.study.look import CurveStyle, FigureStyle
from fairstream.study.yaml_text import Places, read_yaml
from fairstream.values import nearest

CELLS = 100_000
EXPERIMENTS = 1000
SETTABLE = ("seed", "results", "report", "max_job_minutes", "only")  # by --config
NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"


class Study(Section):
    """A seed and named experiments."""

    title: Text = Field(None, description="The heading of the report.")
    seed: Annotated[int, whole("seed", 0, limits.SEED)] = Field(
        1, description="Determines every channel, start, bit and noise sample."
    )
    results: Annotated[Name | None, OrNothing()] = Field(
        None,
        description="The results folder, relative to the study. By default `results/NAME` for "
        "`NAME.yaml`.",
    )
    report: Annotated[str, one_of("report", ("plain", "paper", "beyond"))] = Field(
        "plain",
        description="`paper` adds the verdicts on the paper, and needs the experiments of "
        "`config/paper.yaml`. Under `paper` or `beyond`, a study without `figures` and `tables` "
        "takes those of the study of that name in `config/`.",
    )
    max_job_minutes: Annotated[int, whole("max_job_minutes", 1, 10**6)] = Field(
        240, description="The most time that a job asks of a cluster."
    )
    experiments: dict[str, Experiment] = Field(
        description="Experiments by name. A name has up to 64 letters, digits, `_`, `-` and `.`, "
        "and starts with a letter or digit.",
        json_schema_extra={"propertyNames": {"pattern": f"^{NAME}$"}, "minProperties": 1},
    )
    figures: dict[str, FigureKeys] = Field(
        {}, description="[Figures](figures.md) by name, which is as an experiment's."
    )
    tables: dict[str, TableKeys] = Field({}, description="[Tables](figures.md#tables) by name.")
    style: FigureStyle = Field(
        "default",
        description="[The look of figures](figures.md#the-look-of-figures). It may also be the "
        "path of a Matplotlib style file, or a mapping of Matplotlib's settings.",
    )
    math: Flag = Field(False, description="Whether `$…$` in a label or a title is a formula.")
    curve_styles: dict[str, CurveStyle] = Field(
        {}, description="Colours, markers and lines, by a method's label, key or name."
    )
    _source: Places = PrivateAttr(default_factory=Places)

    @field_validator("experiments", mode="before")
    @classmethod
    def _check_names(cls, value: Any) -> Any:
        if not isinstance(value, dict) or not 1 <= len(value) <= EXPERIMENTS:
            raise Refusal(f"expected 1 to {EXPERIMENTS:,} experiments, each under its own name")
        for name, body in value.items():
            if name in Experiment.model_fields and not isinstance(body, dict):
                raise Refusal("this key belongs in an experiment: indent it under a name", name)
        return _with_file_names(value)

    @field_validator("figures", "tables", mode="before")
    @classmethod
    def _check_entries(cls, value: Any) -> Any:
        if not isinstance(value, dict) and not says(value, OFF):
            raise Refusal("expected entries, each under its own name")
        return _with_file_names(value) if isinstance(value, dict) else {}

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        sizes = {name: experiment.grid_size() for name, experiment in self.experiments.items()}
        if (cells := sum(sizes.values())) > CELLS:
            message = f"the study has {cells:,} grid cells, and the limit is {CELLS:,}"
            raise Refusal(message, "experiments", max(sizes, key=sizes.__getitem__))
        for name, experiment in self.experiments.items():
            with refusing_at("experiments", name):
                for system, link in product(experiment.system, experiment.link):
                    experiment.require(System.parse(system).on(link))
            experiment.spell_out_csi()
        return self

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        ends: dict[str, str] = {}
        for name, experiment in self.experiments.items():
            judge = experiment.judge_by
            if judge and judge.best and ends.setdefault(judge.column, judge.best) != judge.best:
                message = f"an earlier experiment has the other end of {judge.column} as its best"
                raise Refusal(message, "experiments", name, "judge_by")
        for name, experiment in self.experiments.items():
            own = experiment.judge_by.column if experiment.judge_by else None
            for column, best in ends.items():
                if column != own and usual_end(column) not in ("", best):
                    message = (
                        f"another experiment says that {column} is best {best}, which would hold "
                        "here too. Judge both by it, or make them two studies."
                    )
                    raise Refusal(message, "experiments", name)
        return self

    def place(self, *keys: str | int) -> str:
        """The file, line and key to name in a refusal: `study.yaml:7: experiments.x.stop`."""
        return self._source.place(*keys)


def _with_file_names(named: dict[str, Any]) -> dict[str, Any]:
    files: dict[str, str] = {}
    for name in named:
        if not re.fullmatch(NAME, name):
            raise Refusal(
                "a name has up to 64 of A-Z, a-z, 0-9, '_', '-' and '.', and starts with a "
                "letter or digit",
                name,
            )
        if (other := files.setdefault(name.lower(), name)) != name:
            raise Refusal(f"this name differs from {other!r} only in upper and lower case", name)
    return named


def read_study(study: Path | Mapping[str, Any], config: dict[str, Any] | None = None) -> Study:
    """`config` replaces top-level keys. Its `only` names the experiments to keep."""
    if isinstance(study, Mapping):
        data, source = as_study_values(study), Places()
    else:
        data, source = read_yaml(Path(study))
    given = dict(config or {})
    with located("--config"):
        check_keys(given, SETTABLE, ())
    only = given.pop("only", None)

    def place(*keys: str | int) -> str:
        return f"--config {keys[0]}" if keys and keys[0] in given else source.place(*keys)

    if isinstance(data, dict):
        data |= {key: str(value) for key, value in given.items()}
    checked = validated(Study, data, folder_of(study), place)
    if only is not None:
        checked = checked.model_copy(update={"experiments": _chosen(checked.experiments, only)})
    checked._source = source
    return checked


def names_files(study: Path | Mapping[str, Any]) -> bool:
    """Whether it may name a method as `file.py:name`. This runs no code of the user's."""

    def has_name(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(has_name, value.values() if isinstance(value, dict) else value))
        return isinstance(value, str) and ".py:" in value

    if isinstance(study, Mapping):
        return has_name(as_study_values(study))
    with quietly():  # reading the study itself will give its warnings
        return has_name(read_yaml(study)[0])


def folder_of(study: Path | Mapping[str, Any]) -> Path:
    """Where its paths start from."""
    return (Path() if isinstance(study, Mapping) else Path(study).absolute().parent).resolve()


def _chosen(experiments: dict[str, Experiment], only: Any) -> dict[str, Experiment]:
    text = ",".join(map(str, only)) if isinstance(only, list) else str(only)
    names = [name.strip(" '\"") for name in text.strip("[]").split(",")]
    for name in names:
        if name not in experiments:
            raise FairstreamError(
                f"--config only: the study has no experiment {name!r}. {nearest(name, experiments)}"
            )
    return {name: each for name, each in experiments.items() if name in names}
