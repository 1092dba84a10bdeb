"""A user's text as TeX. It compiles with the packages that the manual names, whatever its signs.

What those packages lack is defined within the table, from the fonts that every TeX system has.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib.mathtext import MathTextParser
from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from fairstream.report.formatting import pieces

# In LaTeX's default encoding, | and " print as other signs. After a row, [ and * are options.
_OWN = {"|": r"\textbar", '"': r"\texttt{\char34}", "[": "{[}", "*": "{*}", "\n": " ", "‑": "-"}
_OWN |= {x: rf"\ensuremath{{^{y}}}" for x, y in zip("¹²³", "123", strict=True)}
# pylatexenc gives these no formula, or a command that LaTeX lacks.
_MATH = {"ɛ": r"\varepsilon", "ϒ": r"\Upsilon", "♭": r"\flat", "♮": r"\natural", "♯": r"\sharp"}
_OWN |= {x: rf"\ensuremath{{{command}}}" for x, command in _MATH.items()}
_OWN |= {x: unicodedata.normalize("NFKC", x).replace("⁄", "/") for x in "⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"}
_LACKING = "ŉƕƞəɸʔʞΐ↜↝⇅⇵∟∯∰∱∻∾≆≋≌≙≛≸≹⊧⊨⊫⊶⊷⊹⊾⋘⋙⋨⋰⌆⌕♩⨏⨖‵⊏⊐⟿"
_OF_T1 = "«»‹›‚„ÐðÞþĐđŊŋĄąĘęĮįŲų˛"  # an encoding that LaTeX always has, but not as its default
_CYRILLIC = range(0x400, 0x500)
# Its letters in the AMS's font wncyr, by the place of the first of each run.
_RUNS = {
    0: "ЊЉЏЭІЄЂЋњљџэієђћЮЖЙЁѴѲЅЯюжйёѵѳѕя",
    65: "АБЦДЕФГХИЈКЛМНОПЧРСТУВЩШЫЗ",
    94: "ЬЪ",
    97: "абцдефгхијклмнопчрстувщшыз",
    126: "ьъ",
}
_LETTERS = {x: rf"\char{n} " for first, run in _RUNS.items() for n, x in enumerate(run, first)}
_LETTERS |= {"Ї": r"\accent32\char4 ", "ї": r"\accent32\char61 ", "Ў": r"\accent64 U"}
_LETTERS |= {"ў": r"\accent64 u", "Ѓ": r"\accent38 G", "ѓ": r"\accent38 g"}
_LETTERS |= {"Ќ": r"\accent38 K", "ќ": r"\accent38 k"}

_COMMAND = re.compile(r"\\[A-Za-z]+")
# For the commands of Matplotlib and pylatexenc that are no single sign.
_DEFINITIONS = {
    r"\mathbb": r"[1]{\mbox{\usefont{U}{msb}{m}{n}#1}}",
    r"\mathfrak": r"[1]{\mbox{\usefont{U}{euf}{m}{n}#1}}",
    r"\boldsymbol": r"[1]{\mbox{\boldmath$#1$}}",
    r"\mathbfit": r"[1]{\mbox{\boldmath$#1$}}",
    r"\mathscr": r"{\mathcal}",
    r"\mathdefault": r"{\mathrm}",
    r"\mathregular": r"{\mathrm}",
    r"\widebar": r"{\overline}",
}
# LaTeX has these only outside formulas.
_OF_TEXT = re.compile(r"\\(DH|dh|H|t|k|aa|endash|guil[a-z]+|textascii[a-z]+)(?![A-Za-z])")
_ACCENTS = {'"': "ddot", "`": "grave", "'": "acute", "~": "tilde", ".": "dot", "^": "hat"}

_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_DICT, {ord(x): text for x, text in _OWN.items()}),
        "defaults",
    ],
    unknown_char_warning=False,
)


def escaped(text: str, math: bool = False) -> str:
    """With `math`, a formula that Matplotlib accepts stays one."""
    return "".join(_formula(x) if is_formula else _text(x) for x, is_formula in pieces(text, math))


def _formula(text: str) -> str:
    """Matplotlib also takes signs such as ε and & in a formula, and lengths without a unit."""
    text = re.sub(r"""\\(["`'~.^])""", lambda found: rf"\{_ACCENTS[found[1]]} ", text)
    text = re.sub(r"\\(normal|bfit|scr|bb|frak|regular|default)(?![A-Za-z])", r"\\math\1", text)
    text = _OF_TEXT.sub(lambda found: _in_formula(_drawn_by(found[0])), text)
    text = re.sub(r"(\\hspace\s*\{[^}]*)\}", r"\1em}", text)
    return re.sub(r"(?<!\\)[%&#]|[^ -~]+", lambda found: _in_formula(found[0]), text)


def _in_formula(signs: str) -> str:
    text = _text(signs)
    return f"{{{text}}}" if re.fullmatch(r"\\ensuremath\{[^{}]*\}", text) else rf"\mbox{{{text}}}"


def _text(text: str) -> str:
    r"""
    >>> print(_text("5%_$ ε 10⁻³"))
    5\%\_\$ \ensuremath{\varepsilon} 10\ensuremath{^{-3}}
    """

    def joined(run: re.Match) -> str:  # TeX refuses one superscript after another
        signs = "".join(re.findall(r"[_^](.)", run[0]))
        return rf"\ensuremath{{{run[1]}{{{signs}}}}}"

    runs = r"\\ensuremath\{([_^]).\}(?:\\ensuremath\{\1.\})+"
    return re.sub(runs, joined, "".join(map(_sign, unicodedata.normalize("NFC", text))))


@cache
def _sign(sign: str) -> str:
    """One that LaTeX has no command for stays as it is, for `definitions`."""
    if sign in _LACKING or ord(sign) in _CYRILLIC:
        return sign
    if sign.isascii() and not sign.isprintable():
        return " "
    text = _ENCODER.unicode_to_latex(sign)
    return rf"{{\fontencoding{{T1}}\selectfont{text}}}" if sign in _OF_T1 else text


def unknown_signs(text: str, math: bool = False) -> str:
    """Those that pdfLaTeX cannot draw."""
    tex = escaped(text, math)
    tex += "".join(_sign(_drawn_by(x)) for x in _COMMAND.findall(text) if math and x in tex)
    return "".join(x for x in dict.fromkeys(tex) if not x.isascii() and x not in _LETTERS)


def needs_ams(text: str) -> bool:
    """Whether it may have a sign of amsmath or amssymb."""
    return any(_is_rare(sign) and _sign(sign).isascii() for sign in text)


def _is_rare(sign: str) -> bool:
    is_plain = sign in "−→←≤≥≈≠∞" or sign in _OWN or "ensuremath" not in _sign(sign)
    return (sign >= "℀" or sign in "ϰ϶") and not is_plain


@cache
def _drawn_by(command: str) -> str:
    """The one sign that Matplotlib draws for it, or else a space."""
    with suppress(ValueError):
        [glyph] = MathTextParser("path").parse(f"${command}$").glyphs
        return chr(glyph[2])
    return " "


def definitions(text: str, math: bool) -> Iterator[str]:
    """The lines that must precede the text. A sign that no font has shows as its code."""
    signs, provided = list(unicodedata.normalize("NFC", text)), {}
    formulas = "".join(part for part, is_formula in pieces(text, math) if is_formula)
    for command in _COMMAND.findall(formulas):
        if (sign := _drawn_by(command)) != " ":
            signs.append(sign)
            if command not in _COMMAND.findall(_sign(sign)) and not _OF_TEXT.match(command):
                provided[command] = f"{{{_in_formula(sign)}}}"
    for sign in dict.fromkeys(signs):
        code = rf"\mbox{{[U+{ord(sign):04X}]}}"
        if not _sign(sign).isascii():
            drawn = rf"{{\font\f=wncyr8 \f{_LETTERS[sign]}}}" if sign in _LETTERS else code
            yield rf"\expandafter\def\csname u8:\detokenize{{{sign}}}\endcsname{{{drawn}}}%"
        for command in _COMMAND.findall(_sign(sign))[1:] if _is_rare(sign) else []:
            if not command.startswith(r"\math"):
                provided.setdefault(command, f"{{{code}}}")
    used = _COMMAND.findall(escaped(text, math) + "".join(provided.values()))
    provided |= {command: _DEFINITIONS[command] for command in used if command in _DEFINITIONS}
    for command, meaning in provided.items():
        yield rf"\providecommand{{{command}}}{meaning}%"
