"""Whatever a label has, its table compiles with the packages that the manual names."""

import subprocess

import pytest
from matplotlib._mathtext_data import tex2uni
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from fairstream.report.latex import Sheet, as_latex
from fairstream.report.tex import definitions, escaped, unknown_signs
from typesetting import needs_latex, typeset

AMS = "booktabs,amsmath,amssymb"
TEXTS = "Предложенный метод, ёж і їжак", "ą «x» ℂ", "中文"
FORMULAS = r"$\mathscr{H}$", r"$30\degree$", r"$ℂ^{Ж}\hspace{1}\^{a}\widebar{x}\mathbfit{v}$"


@needs_latex
@pytest.mark.parametrize(("labels", "math"), [(TEXTS, False), (TEXTS + FORMULAS, True)])
def test_a_table_with_foreign_signs_compiles(tmp_path, labels, math):
    rows = [(label,) for label in labels]
    sheet = Sheet(("ą",), rows, [("Ж",)], {(x, ("Ж",)): ("1", True) for x in rows}, math=math)
    (tmp_path / "t.tex").write_text(as_latex([sheet], "column"))
    typeset(tmp_path, [tmp_path / "t.tex"], packages=AMS if math else "booktabs")
    assert "Missing character" not in (tmp_path / "paper.log").read_text(errors="replace")


def test_only_signs_without_a_font_are_warned_of():
    assert unknown_signs(" ".join(TEXTS + FORMULAS), math=True) == "中文"


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("math", [False, True])
def test_every_sign_and_every_command_compiles(tmp_path, math):
    texts = [chr(code) for code in get_builtin_uni2latex_dict()]
    if math:
        names = [name for name in tex2uni if name.isalpha()]
        texts = [f"$x{sign}$" for sign in texts if not sign.isascii()]
        texts += [rf"$a\{name}{{x}}$" for name in names]
        fonts = (
            "it",
            "rm",
            "tt",
            "normal",
            "bfit",
            "cal",
            "scr",
            "sf",
            "bb",
            "frak",
            "regular",
            "bf",
        )
        texts += [rf"$\math{x}{{A}}$" for x in fonts] + [rf"${{\{x} A}}$" for x in fonts]
    lines = [rf"\documentclass{{IEEEtran}}\usepackage{{{AMS if math else 'booktabs'}}}"]
    lines.append(r"\begin{document}")
    for text in texts:
        lines += ["{", *definitions(text, math), rf"\mbox{{{escaped(text, math)}}}}}", ""]
    (tmp_path / "all.tex").write_text("\n".join([*lines, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert not done.returncode, done.stdout[-3000:]
