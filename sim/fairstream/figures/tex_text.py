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
# In ems. These bound both Times and Computer Modern.
_EMS = dict.fromkeys(" .,:;!'|ijl", 0.33) | dict.fromkeys("()[]frt-", 0.42)
_EMS |= dict.fromkeys("±×−<>=+%&#@mw", 0.86) | dict.fromkeys(_LOWERED, 0.46) | {"⁻": 0.7}
_EMS |= dict.fromkeys("0123456789", 0.52) | {"M": 1, "W": 1.1}


def escaped(text: str) -> str:
    r"""
    >>> print(escaped("5%_$ <ε>, 2×10⁻³"))
    5\%\_\$ \textless{}$\varepsilon$\textgreater{}, 2$\times$10$^{-3}$
    """
    text = "".join(_SPELLED.get(character) or _greek(character) for character in text)
    raised = f"[{''.join(_LOWERED)}]+"
    return re.sub(raised, lambda run: f"$^{{{''.join(_LOWERED[x] for x in run[0])}}}$", text)


def points(text: str, is_bold: bool = False) -> float:
    ems = sum(_EMS.get(x, 0.8 if x.isupper() or not x.isascii() else 0.56) for x in text)
    return SIZE * ems * (1.1 if is_bold else 1)


def _greek(character: str) -> str:
    """pdfLaTeX has these letters only in formulas."""
    name = unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").lower().split()
    if name[:1] != ["greek"] or len(name) != 4 or name[3] == "omicron":
        return character
    letter = name[3].replace("lamda", "lambda")
    if name[1] == "small":
        return f"$\\{'var' * (letter == 'epsilon')}{letter}$"
    return f"$\\{letter.title()}$" if character in "ΓΔΘΛΞΠΣΥΦΨΩ" else character
