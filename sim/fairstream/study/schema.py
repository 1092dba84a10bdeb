"""The JSON schema for editors and the reference tables of the manual, made from the model.

Run `python -m fairstream.study.schema` in the project's root after a change to the model.
"""

import json
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from fairstream.plugins.catalogue import as_markdown
from fairstream.study.channel import ChannelSweep
from fairstream.study.experiment import Ber, Experiment
from fairstream.study.fields import Section
from fairstream.study.model import Study
from fairstream.values import spell

SCHEMA = Path("config/study.schema.json")
MARKER = "<!-- The rest of this page is written by `python -m fairstream.study.schema`. -->\n"

_SECTIONS: dict[str, type[Section]] = {
    "The top level": Study,
    "An experiment": Experiment,
    "`ber`": Ber,
    "`channel`": ChannelSweep,
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Without the defaults that stand for leaving the key out."""
        result = super().default_schema(schema)
        if result.get("default") in (None, [], {}):
            result.pop("default", None)
        return result


def json_schema() -> dict[str, Any]:
    schema = Study.model_json_schema(schema_generator=_Generator)
    experiment = schema["$defs"]["Experiment"]
    # An editor splits {system: (4x4,2)^3} at the comma, and may leave a merge key unresolved.
    for section in schema["$defs"].values():
        section["patternProperties"] = {"^<<$": {}}
    experiment["patternProperties"][r"^\d+ *\)"] = {"type": "null"}
    experiment["anyOf"] = [{"required": experiment.pop("required")}, {"required": ["<<"]}]
    experiment["properties"]["ber"]["anyOf"].append({"type": ["boolean", "string"]})
    experiment["properties"]["channel"]["default"] = "rayleigh"
    sweep = schema["$defs"]["ChannelSweep"]
    sweep |= {"type": ["object", "string", "null"], "pattern": "^([Rr]ayleigh|RAYLEIGH|[Nn]one)$"}
    return {"$schema": _Generator.schema_dialect, **schema}


def reference() -> str:
    schema = json_schema()
    lines = ["", "## Keys"]
    for title, section in _SECTIONS.items():
        described = schema["$defs"].get(section.__name__, schema)
        lines += ["", f"### {title}", "", described["description"], ""]
        lines += ["| key | takes | default | meaning |", "|---|---|---|---|"]
        for name, field in section.model_fields.items():
            key = field.alias or name
            entry = described["properties"][key]
            cells = f"`{key}`", _takes(entry), _default(field, entry), field.description
            lines.append("| {} | {} | {} | {} |".format(*cells))
    return "\n".join(lines) + "\n"


def _takes(entry: dict[str, Any]) -> str:
    first, *others = entry.get("anyOf", [entry])
    if any("label" in form.get("properties", ()) for form in others):
        return "a [method](methods.md); a list"
    if "anyOf" in first:
        value = _takes(first)
    elif "$ref" in first or first["type"] == "object":
        value = "a mapping"
    elif "minimum" in first:
        value = f"{first['minimum']:,} to {first['maximum']:,}"
    elif "examples" in first:
        value = ", ".join(f"`{example}`" for example in first["examples"])
    elif first["type"] == "array":
        inner = first["items"].get("items")
        value = f"a matrix of {_takes(inner)}" if inner else f"a vector of {_takes(first['items'])}"
        value = value.replace("a number", "numbers")
    else:
        kinds = {"boolean": "true or false", "number": "a number", "object": "a mapping"}
        value = kinds.get(first["type"][0], "text")
    if any(form.get("type") == "array" for form in others):
        value += "; a list"
    if any("step" in form.get("properties", ()) for form in others):
        value += " or range"
    return value


def _default(field: FieldInfo, entry: dict[str, Any]) -> str:
    if "default" not in entry:
        return "required" if field.is_required() else ""
    value = entry["default"][0] if isinstance(entry["default"], list) else entry["default"]
    return f"`{spell(value) if isinstance(value, float) else str(value).lower()}`"


def generated(root: Path) -> dict[Path, str]:
    """The text that each generated file should have."""
    pages = {root / "docs/study-file.md": reference(), root / "docs/methods.md": as_markdown()}
    return {root / SCHEMA: json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n"} | {
        path: path.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER + rest
        for path, rest in pages.items()
    }


if __name__ == "__main__":
    for path, content in generated(Path()).items():
        path.write_text(content, encoding="utf-8")
