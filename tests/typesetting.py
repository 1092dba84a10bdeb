"""Figures and tables in a two-column IEEEtran document."""

import shutil
import subprocess

import pytest

_HAS_CLASS = shutil.which("kpsewhich") and subprocess.getoutput("kpsewhich IEEEtran.cls")
needs_latex = pytest.mark.skipif(not _HAS_CLASS, reason="needs LaTeX with IEEEtran")


def typeset(folder, column=(), page=(), packages="booktabs"):
    """Make `folder/paper.pdf`, and require that no box is overfull."""
    lines = [rf"\documentclass[journal]{{IEEEtran}}\usepackage{{{packages},graphicx}}"]
    lines.append(r"\begin{document}")
    for star, paths in ("", column), ("*", page):
        for path in paths:
            kind, command = (
                ("table", "input")
                if path.suffix == ".tex"
                else ("figure", r"includegraphics[width=\linewidth]")
            )
            lines += [rf"Text.\begin{{{kind}{star}}}\caption{{A caption.}}\centering"]
            lines += [rf"\{command}{{{path}}}\end{{{kind}{star}}}", ""]
    (folder / "paper.tex").write_text("\n".join([*lines, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert not done.returncode, done.stdout
    assert r"Overfull \hbox" not in done.stdout, done.stdout
