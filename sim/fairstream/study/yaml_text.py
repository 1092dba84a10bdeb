"""A YAML file as mappings, lists and text, with the line of each.

YAML's own types are not used: they make `1e6` text, `010` eight, `1:30` ninety and `no` false.
Every scalar stays as typed, and the model, which knows what each key takes, converts it.
"""

import re
import sys
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode

from fairstream.errors import WARNING, FairstreamError

FILE_BYTES = 2**20
DEPTH = 20
NODES = 50_000  # keys and values, with aliases written out
SCALAR_LENGTH = 1000
TOO_LONG = f"a value has at most {SCALAR_LENGTH:,} characters"

Keys = tuple[str | int, ...]

# In brackets, YAML would split (4x4,2)^{3} and f(a=1, b=2). Private characters stand in.
_MARKS, _STAND_INS = ",{}[]", "\ue000\ue001\ue002\ue003\ue004"
_HIDE, _SHOW = str.maketrans(_MARKS, _STAND_INS), str.maketrans(_STAND_INS, _MARKS)
_PIECE = re.compile(r"""(?<![\w.)])(?:"[^"]*"|'[^']*')|\)(?: *\^ *\{ *\d+ *\})?|(?<!\S)#.*|.""")
_PLAIN_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|merge)")


@dataclass
class Places:
    """Where the keys of a file stand."""

    name: str = "the study"  # as for a mapping, which has no lines
    lines: dict[Keys, int] = field(default_factory=dict)

    def place(self, *keys: str | int) -> str:
        """Such as `study.yaml:7: experiments.x.stop`. A number among the keys picks a list item."""
        parents = (keys[:length] for length in range(len(keys), 0, -1))
        line = next((self.lines[parent] for parent in parents if parent in self.lines), 1)
        path = ".".join(key for key in keys if isinstance(key, str))
        where = self.name if self.name == Places.name else f"{self.name}:{line}"
        return f"{where}: {path}" if path else where


def read_yaml(path: Path) -> tuple[Any, Places]:
    source = Places(path.name)
    try:
        text = _tidy(_text_of(path))
        root = _Composer(text).get_single_node()
        return {} if root is None else _Unfolder(source.lines).value(root, ()), source
    except _Fault as fault:
        line, problem = fault.args
    except yaml.MarkedYAMLError as error:
        line, problem = _explain(error)
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        problem = "this is not plain text. Save the study as UTF-8."
    raise FairstreamError(f"{source.name}:{line}: {problem}")


class _Fault(Exception):
    """A line and what is wrong there."""


def _line(node: Node | yaml.Event) -> int:
    return node.start_mark.line + 1 if node.start_mark else 1


def _explain(error: yaml.MarkedYAMLError) -> tuple[int, str]:
    marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
    context = f" ({error.context} from line {marks[0]})" if error.context_mark else ""
    advice = "Check the indentation, the brackets and the space after each colon."
    return marks[-1], f"cannot read the YAML: {error.problem}{context}. {advice}"


def _text_of(path: Path) -> str:
    import ftfy  # only here, so that jobs start quickly

    try:
        with path.open("rb") as file:
            raw = file.read(FILE_BYTES + 1)
    except OSError as error:
        raise FairstreamError(f"cannot read the study {path}: {error.strerror}") from None
    if len(raw) > FILE_BYTES:
        raise FairstreamError(f"{path.name}: a study has at most {FILE_BYTES:,} bytes")
    try:
        text, encoding = ftfy.guess_bytes(raw)
    except UnicodeDecodeError:
        raise FairstreamError(f"{path.name} is not plain text. Save it as UTF-8.") from None
    if not encoding.startswith("utf"):
        note = f"{path.name} is not Unicode, and was read as {encoding.removeprefix('sloppy-')}"
        print(f"{WARNING}{note}. If a letter comes out wrong, save it as UTF-8.", file=sys.stderr)
    return text


def _tidy(text: str) -> str:
    """The same study without what YAML stumbles over: tabs, odd spaces and commas in calls."""
    text = re.sub("[\u00a0\u2009\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
    lines = re.split(r"\r\n?|\n", text)
    margins: set[str] = set()
    for index, line in enumerate(lines):
        content = line.lstrip(" \t")
        margin = line.removesuffix(content)
        if margin and content and not content.startswith("#"):
            margins.add("mixed" if " \t" in margin else margin[0])
        if len(margins) > 1 or "mixed" in margins:
            raise _Fault(index + 1, "the indentation mixes tabs and spaces. Use spaces only.")
        lines[index] = margin.expandtabs() + _hidden(content.replace("\t", " "))
    return "\n".join(lines)


def _hidden(line: str) -> str:
    """With stand-ins for YAML's marks between balanced parentheses."""
    pieces, opened = _PIECE.findall(line) if "(" in line else [line], []
    for index, piece in enumerate(pieces):
        if piece == "(":
            opened.append(index)
        elif piece.startswith(")") and opened:
            inside = slice(opened.pop(), index + 1)
            pieces[inside] = [each.translate(_HIDE) for each in pieces[inside]]
    return "".join(pieces)


def excess(depth: int, nodes: int) -> str | None:
    """Which limit a study exceeds, if any."""
    if depth > DEPTH:
        return f"a study nests at most {DEPTH} levels deep"
    if nodes > NODES:
        return f"a study has at most {NODES:,} keys and values"
    return None


def _check_size(node: Node | yaml.Event, depth: int, nodes: int) -> None:
    if problem := excess(depth, nodes):
        raise _Fault(_line(node), f"{problem}, aliases included")


class _Composer(yaml.BaseLoader):
    """Gives up on a deep or long file before its nodes are in memory."""

    depth = nodes = 0

    def compose_node(self, parent: Node | None, index: Any) -> Any:
        self.depth, self.nodes = self.depth + 1, self.nodes + 1
        try:
            _check_size(self.peek_event(), self.depth, self.nodes)
            node = super().compose_node(parent, index)
        except (OverflowError, ValueError):  # PyYAML's answer to an escape beyond Unicode
            raise _Fault(
                self.line + 1, "cannot read the escape. In paths, write / for \\."
            ) from None
        self.depth -= 1
        return node


@dataclass
class _Unfolder:
    """Writes out aliases and merge keys, and notes each key's line."""

    lines: dict[Keys, int]
    nodes: int = 0

    def value(self, node: Node, keys: Keys) -> Any:
        self._visit(node, len(keys))
        if isinstance(node, ScalarNode):
            return _scalar(node, is_prose=keys[-1:] == ("caption",))
        if isinstance(node, MappingNode):
            children: dict[Any, tuple[Node, Node]] = self._entries(node, len(keys))
        else:
            _check_list_commas(node)
            children = {index: (item, item) for index, item in enumerate(node.value)}
        values = {}
        for key, (start, child) in children.items():
            self.lines[*keys, key] = _line(start)
            values[key] = self.value(child, (*keys, key))
        return values if isinstance(node, MappingNode) else list(values.values())

    def _entries(self, node: Node, depth: int) -> dict[str, tuple[Node, Node]]:
        if not isinstance(node, MappingNode):
            raise _Fault(_line(node), "<< merges a mapping or a list of mappings")
        _check_mapping_commas(node)
        own: dict[str, tuple[Node, Node]] = {}
        for key, value in node.value:
            self._visit(key, depth)
            if not isinstance(key, ScalarNode):
                raise _Fault(_line(key), "a key is a name, not a list or a mapping")
            if (name := _scalar(key)) in own:
                first = _line(own[name][0])
                raise _Fault(_line(key), f"the key {name!r} is repeated (first on line {first})")
            own[name] = key, value
        if "<<" in own:
            _, merged = own.pop("<<")
            others = merged.value if isinstance(merged, yaml.SequenceNode) else [merged]
            for other in others:
                self._visit(other, depth + 1)
                own = self._entries(other, depth + 1) | own
        return own

    def _visit(self, node: Node, depth: int) -> None:
        self.nodes += 1
        _check_size(node, depth, self.nodes)
        if not _PLAIN_TAG.fullmatch(node.tag):
            raise _Fault(_line(node), f"a study takes no tags such as {node.tag!r}")


def _scalar(node: ScalarNode, is_prose: bool = False) -> str:
    if len(node.value) > SCALAR_LENGTH:
        raise _Fault(_line(node), TOO_LONG)
    text = node.value.translate(_SHOW).strip()
    if is_prose:
        text = re.sub(r" *\n+ *", " ", text)
    if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise _Fault(_line(node), f"{text!r} holds a control character. In paths, write / for \\.")
    return re.sub("^[“„‘](.*)[”“’]$", r"\1", text)


def _check_list_commas(node: Node) -> None:
    """Refuse [1,000] and [0,5, 1,5], but not [0,5,10]."""
    pairs = list(pairwise(node.value))
    tight = [(left, right) for left, right in pairs if _joined(left, right)]
    if not tight:
        return
    spaced = any(right.start_mark.index > left.end_mark.index + 1 for left, right in pairs)
    whole = ",".join(item.value if isinstance(item, ScalarNode) else "" for item in node.value)
    grouped = re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", whole)
    for left, right in tight:
        if spaced or grouped or re.match(r"0\d", right.value):
            raise _comma_fault(left, right)


def _check_mapping_commas(node: MappingNode) -> None:
    """Refuse {trials: 1,000}, which YAML reads as 1 and a key 000."""
    for (_, value), (key, empty) in pairwise(node.value):
        if _joined(value, key) and empty.value == "":
            raise _comma_fault(value, key)


def _joined(left: Node, right: Node) -> bool:
    """Whether nothing but a comma stands between the digits of two scalars."""
    return (
        all(isinstance(node, ScalarNode) and not node.style for node in (left, right))
        and right.start_mark.index == left.end_mark.index + 1
        and left.value[-1:].isdigit()
        and right.value[:1].isdigit()
    )


def _comma_fault(left: Node, right: Node) -> _Fault:
    return _Fault(
        _line(left),
        f"'{left.value},{right.value}' may be one number or two. Write numbers without commas, "
        "such as 1000 or 0.5, and put a space after each comma between them.",
    )
