"""A table in booktabs that fits its width.

It takes the first form that fits: shorter numbers, then headings in place of the first column of
labels. If none does, its columns are dealt into blocks, one below another. pandas' Styler writes
booktabs too, but knows no width, so a table of many columns would run off the page.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import count, groupby, product
from math import ceil
from typing import NamedTuple

from fairstream.report.formatting import FORMULA, pieces
from fairstream.report.style import WIDTHS, inches
from fairstream.report.tex import definitions, escaped, needs_ams, unknown_signs

SIZE = 8  # points


def points(text: str, is_bold: bool = False, math: bool = False) -> float:
    """The width in Times, the font of IEEE's journals."""
    width = 0.0
    for part, is_formula in pieces(text, math):
        if is_formula:  # LaTeX sets it in Computer Modern, up to 40% wider than Matplotlib does
            width += 1.4 * 72 * inches(part, SIZE, math_fontfamily="cm")
        else:
            width += sum(_width(character, is_bold) for character in part)
    return width


@cache
def _width(character: str, is_bold: bool) -> float:
    """STIX has the widths of Times. What stands in a formula is wider: ± by half."""
    plain = unicodedata.normalize("NFKC", character)  # a superscript counts as its digit
    font = {"family": "STIXGeneral", "weight": "bold" if is_bold else "normal"}
    with warnings.catch_warnings(action="ignore"):  # of a sign that the font lacks
        width = 72 * (inches(f"|{plain}|", SIZE, **font) - inches("||", SIZE, **font))
    if unicodedata.name(character, "").startswith("CYRILLIC"):  # its font is wider than Times
        return width * 1.3
    if unknown_signs(character):
        return points(f"[U+{ord(character):04X}]", is_bold)
    if plain == character and "ensuremath" in escaped(character):
        return width * (1.7 if is_bold else 1.5)
    return width * 1.01


Label = tuple[str, ...]
_GAP, _LABEL_SHARE, _HEAD = 6, 0.42, 50  # points between columns; for labels; for a head's line


class Sheet(NamedTuple):
    heads: Label  # above the rows' labels
    rows: Sequence[Label]
    columns: Sequence[Label]
    cells: Mapping[tuple[Label, Label], tuple[str, bool]]  # text, and whether it is bold
    notes: Sequence[str] = ()
    math: bool = False  # whether labels may have formulas

    @property
    def texts(self) -> list[str]:
        """All but the cells."""
        labels = self.heads, *self.rows, *self.columns, self.notes
        return list(dict.fromkeys(text for label in labels for text in label))

    def cell(self, row: Label, column: Label) -> tuple[str, bool]:
        return self.cells.get((row, column), ("", False))

    def as_lines(self) -> tuple[list[list[str]], list[list[tuple[str, bool]]]]:
        """Lines of heads and lines of cells, for where there is no width to keep."""
        levels = [list(level) for level in zip(*_without_repeats(self.columns), strict=True)]
        heads = [[""] * len(self.heads) + level for level in levels[:-1]]
        rows = [
            [(text, False) for text in label] + [self.cell(row, column) for column in self.columns]
            for row, label in zip(self.rows, _without_repeats(self.rows), strict=True)
        ]
        return [*heads, [*self.heads, *levels[-1]]], rows


def _without_repeats(labels: Sequence[Label]) -> Iterator[list[str]]:
    for before, label in zip([(), *labels], labels, strict=False):
        yield ["" if label[: n + 1] == before[: n + 1] else x for n, x in enumerate(label)]


def as_latex(sheets: Sequence[Sheet], width: str, caption: str = "") -> str:
    room = 72 * WIDTHS[width]
    forms = [_Tabular(sheet, room, headed) for headed, sheet in product((False, True), sheets)]
    form = min(forms, key=lambda each: (len(each.blocks), each.wraps))
    lines = [f"% {' '.join(caption.split())}"] if caption else []
    math, texts = sheets[0].math, sheets[0].texts
    packages = "booktabs,amsmath,amssymb" if math or needs_ams("".join(texts)) else "booktabs"
    lines.append(rf"% Needs \usepackage{{{packages}}}.")
    lines.append(rf"{{\fontsize{{{SIZE}}}{{{1.2 * SIZE:g}}}\selectfont%")
    lines += dict.fromkeys(line for text in texts for line in definitions(text, math))
    lines.append(rf"\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}%")
    return "\n".join([*lines, *form.lines(), r"\end{tabular}}", ""])


class _Tabular:
    def __init__(self, sheet: Sheet, room: float, headed: bool) -> None:
        """With `headed`, all parts of a row's label but the last make a heading."""
        self.sheet, self.skipped = sheet, len(sheet.heads) - 1 if headed else 0
        labels = [label[self.skipped :] for label in (sheet.heads, *sheet.rows)]
        natural = [max(map(self._points, texts)) for texts in zip(*labels, strict=True)]
        scale = min(1, _LABEL_SHARE * room / max(sum(natural), 1))
        self.wraps, self.labels = scale < 1, [scale * each for each in natural]
        left = room - sum(self.labels) - _GAP * (len(natural) - 1)
        widths = {column: min(self._width(column), left - _GAP) for column in sheet.columns}
        for blocks in range(1, len(widths) + 1):
            each = ceil(len(widths) / blocks)
            self.blocks = [sheet.columns[n : n + each] for n in range(0, len(widths), each)]
            self.widths = [max(widths[x] for x in sheet.columns[n::each]) for n in range(each)]
            if (spare := left - sum(self.widths) - _GAP * each) >= 0:
                break
        # Spare room goes to the heads, where it saves them a line.
        for place, width in enumerate(self.widths):
            wanted = max(self._head_width(column) for column in sheet.columns[place::each])
            self.widths[place] = max(width, min(wanted, width + spare / each))

    def _points(self, label: str) -> float:
        return points(label, math=self.sheet.math)

    def _head_width(self, column: Label) -> float:
        """Its share of each head above it."""
        spans = (sum(x[:n] == column[:n] for x in self.sheet.columns) for n in count(1))
        return max(self._points(text) / span for text, span in zip(column, spans, strict=False))

    def _width(self, column: Label) -> float:
        cells = (points(*self.sheet.cell(row, column)) for row in self.sheet.rows)
        unbroken = column[-1:] if self._points(column[-1]) < _HEAD / 2 else _words(column[-1])
        return max(*cells, *(min(self._points(word), _HEAD) for word in unbroken), 1)

    def lines(self) -> Iterator[str]:
        sheet = self.sheet
        yield rf"\begin{{tabular}}{{@{{}}{'l' * len(self.labels)}{'r' * len(self.widths)}@{{}}}}"
        for number, block in enumerate(self.blocks):
            yield r"\midrule" if number else r"\toprule"
            yield from self._heads(block)
            yield r"\midrule"
            for row, fresh in zip(sheet.rows, _without_repeats(sheet.rows), strict=True):
                if any(fresh[: self.skipped]):
                    yield self._across(", ".join(filter(None, row[:-1])), r"\itshape ")
                cells = (_cell(*sheet.cell(row, column)) for column in block)
                yield " & ".join([*self._labels(fresh, "t"), *cells]) + r" \\"
        yield r"\bottomrule"
        yield from map(self._across, sheet.notes)

    def _across(self, text: str, font: str = "") -> str:
        widths = self.labels + self.widths
        fitted = self._fitted(text, sum(widths) + _GAP * (len(widths) - 1), "left", "t")
        return rf"\multicolumn{{{len(widths)}}}{{@{{}}l@{{}}}}{{{font}{fitted}}} \\"

    def _labels(self, texts: Sequence[str], anchor: str) -> list[str]:
        pairs = zip(texts[self.skipped :], self.labels, strict=True)
        return [self._fitted(text, width, "left", anchor) for text, width in pairs]

    def _heads(self, block: Sequence[Label]) -> Iterator[str]:
        for level in range(1, len(block[0])):
            cells, rules, first = [""] * len(self.labels), "", 0
            for label, group in groupby(column[:level] for column in block):
                span, start = len(list(group)), len(self.labels) + first + 1
                room = sum(self.widths[first : first + span]) + _GAP * (span - 1)
                first += span
                side = "c@{}" if first == len(self.widths) else "c"
                text = self._fitted(label[-1], room, "centre", "b")
                cells.append(rf"\multicolumn{{{span}}}{{{side}}}{{{text}}}")
                if label[-1]:
                    rules += rf"\cmidrule(l){{{start}-{start + span - 1}}}"
            yield " & ".join(cells) + r" \\" + rules
        pairs = zip(block, self.widths, strict=False)
        heads = (self._fitted(column[-1], room, "right", "b") for column, room in pairs)
        yield " & ".join([*self._labels(self.sheet.heads, "b"), *heads]) + r" \\"

    def _fitted(self, text: str, room: float, side: str, anchor: str) -> str:
        """Too long a text is broken into lines, and so is too long a word, but no formula."""
        math = self.sheet.math
        if self._points(text) <= room + 0.01:
            return escaped(text, math)
        words = []
        for word in _words(text):
            parts = [word] if math and FORMULA.search(word) else _pieces(word, room)
            words.append(r"\hspace{0pt}".join(escaped(part, math) for part in parts))
        flush = {"left": r"\raggedright", "right": r"\raggedleft", "centre": r"\centering"}[side]
        return rf"\parbox[{anchor}]{{{room:.1f}pt}}{{{flush}\strut {' '.join(words)}\strut}}"


def _cell(text: str, is_bold: bool) -> str:
    return rf"\textbf{{\boldmath {escaped(text)}}}" if is_bold else escaped(text)


def _words(text: str) -> list[str]:
    """A formula is part of one word, even if it has spaces."""
    return [found[0] for found in re.finditer(rf"(?:{FORMULA.pattern}|\S)+", text)]


def _pieces(word: str, room: float) -> list[str]:
    """Where a word may break: after its punctuation if that is enough, and else anywhere.

    >>> _pieces("wmmse(start=eigen)", 60), _pieces("dia", 60), _pieces("dia", 5)
    (['wmmse(', 'start=', 'eigen)'], ['dia'], ['d', 'i', 'a'])
    """
    if points(word) <= room:
        return [word]
    pieces = []
    for part in re.split(r"(?<=[(,:=])(?=.)", word):
        pieces += [part] if points(part) <= room else list(part)
    return pieces
