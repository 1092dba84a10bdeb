"""Text for LaTeX, and the room that it takes there."""

import re
import unicodedata

from fairstream.figures.text import SUPERSCRIPTS

SIZE = 8  # points
_SPELLED = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After a row's end, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\n": " ",
}
_LOWERED = {high: low for low, high in SUPERSCRIPTS.items()}
# In ems: at least their widths in Times, the font of IEEE's journals, and in its formulas.
_EMS = dict.fromkeys(" .,:;ijlt/", 0.28) | dict.fromkeys("()[]frs-!'|", 0.39)
_EMS |= dict.fromkeys("±×−≤≥<>%&@mw", 0.84) | dict.fromkeys("=+", 0.57) | {"M": 0.89, "W": 0.95}
_EMS |= dict.fromkeys(_LOWERED, 0.49) | {"⁻": 0.79}


def escaped(text: str) -> str:
    r"""
    >>> print(escaped("5%_$ <ε>, 2×10⁻³"))
    5\%\_\$ \textless{}$\varepsilon$\textgreater{}, 2$\times$10$^{-3}$
    """
    text = "".join(_SPELLED.get(character) or _greek(character) for character in text)
    raised = f"[{''.join(_LOWERED)}]+"
    return re.sub(raised, lambda run: f"$^{{{''.join(_LOWERED[x] for x in run[0])}}}$", text)


def points(text: str, is_bold: bool = False) -> float:
    ems = sum(_EMS.get(x, 0.5 if x.isascii() and not x.isupper() else 0.75) for x in text)
    return SIZE * ems * (1.06 if is_bold else 1)


def _greek(character: str) -> str:
    """pdfLaTeX has these letters only in formulas."""
    name = unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").lower().split()
    if name[:1] != ["greek"] or len(name) != 4 or name[3] == "omicron":
        return character
    letter = name[3].replace("lamda", "lambda")
    if name[1] == "small":
        return f"$\\{'var' * (letter == 'epsilon')}{letter}$"
    return f"$\\{letter.title()}$" if character in "ΓΔΘΛΞΠΣΥΦΨΩ" else character
