"""What an author sets: the style, formulas, each curve's look, the legend and the formats."""

import copy
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import seaborn as sns
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from matplotlib.colors import to_hex

import fairstream as fs
from fairstream.report.figure import plot
from fairstream.report.style import theme, wrapped
from fairstream.report.table import table
from fairstream.report.tex import escaped
from pages import text_of
from studies import invoke, run_in_process, run_methods
from typesetting import needs_latex, typeset

RATE = {"x": "snr_db", "y": "sum_rate"}
FORMULA = r"$\ell_1$ with $\alpha = \frac{1}{2}$"
EXPERIMENTS = f"""
experiments:
  e:
    system: (2x2,1)^2
    snr_db: [0, 10]
    trials: 40
    algorithm: [{{name: dia, label: '{FORMULA}'}}, {{name: max_sinr, label: $\\oops$ 5%}}]
    stop: [iter=2, iter=8]
    ber: true
"""
LOOK = """
style: ieee
math: true
curve_styles:
  max_sinr: {color: red, marker: x, linestyle: ":"}
figures:
  f:
    x: stop
    y: sum_rate
    where: {snr_db: 10}
    formats: [eps, svg]
    caption: |
      One line,
      and another.
"""


@pytest.fixture(scope="module")
def styled(tmp_path_factory):
    return run_in_process(EXPERIMENTS + LOOK, tmp_path_factory.mktemp("styled"), report=True)


def names(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_the_ieee_style_with_a_chosen_curve(styled):
    figure = styled.plot(**RATE, where={"stop": "iter=8"}, ylim=(0, 20))
    [axes] = figure.axes
    assert not figure.legends and axes.spines["top"].get_visible()
    assert (axes.xaxis.label.get_fontname(), axes.xaxis.label.get_size()) == ("STIXGeneral", 8)
    assert names(axes.get_legend()) == [FORMULA, r"\$\oops\$ 5%"]
    for line in axes.lines[1], axes.get_legend().legend_handles[1]:
        assert (line.get_color(), line.get_marker(), line.get_linestyle()) == ("#ff0000", "x", ":")
    assert styled.plot(**RATE, legend="below").legends
    assert not styled.plot(**RATE, legend="none").axes[0].get_legend()


def test_a_legend_that_would_cover_a_curve_stands_below_unless_the_author_places_it(results):
    results = copy.copy(results)
    results.study = results.study | {"style": "ieee"}
    keys = {"from_": "main", "x": "snr_db", "y": "sum_rate", "where": {"fairness": "none"}}
    assert results.plot(**keys).axes[0].get_legend()
    rate = results.table("summary", algorithm="dia", snr_db=10, fairness="none").sum_rate.item()
    keys |= {"xlim": (9.9, 10.1), "ylim": (rate - 0.1, rate + 0.1)}  # one band fills the axes
    crowded = results.plot(**keys)
    assert crowded.legends and not crowded.axes[0].get_legend()
    assert results.plot(**keys, legend="best").axes[0].get_legend()


def test_the_page_draws_formulas_and_keeps_other_text(styled):
    page = (styled.path / "report.html").read_text(encoding="utf-8")
    assert r'<img class="formula" alt="$\ell_1$"' in page
    assert r"$\oops$ 5%" in text_of(styled) and r"\ell" not in text_of(styled)


def test_formats_a_long_caption_and_a_curve_along_the_stop(styled):
    files = {path.suffix: path.read_bytes() for path in styled.path.glob("figures/f.*")}
    assert files.keys() == {".png", ".eps", ".svg", ".csv"}
    assert files[".eps"].startswith(b"%!PS") and b"<svg" in files[".svg"]
    chart, caption = plot(styled, styled.study["figures"]["f"])
    assert caption.startswith("One line, and another.")
    rates = styled.table("summary", algorithm="dia", snr_db=10).sum_rate
    assert chart.panels[0].lines[0].get_xydata().tolist() == [[2, rates[0]], [8, rates[1]]]


@needs_latex
def test_a_formula_reaches_a_table_only_if_matplotlib_accepts_it(styled, tmp_path):
    latex = table(
        styled, {"value": "sum_rate", "rows": "algorithm", "columns": ["stop", "snr_db"]}
    ).files()["tex"]
    assert rb"$\alpha = \frac{1}{2}$" in latex and rb"\${\textbackslash}oops\$" in latex
    (tmp_path / "t.tex").write_bytes(latex)
    typeset(tmp_path, [tmp_path / "t.tex"])
    for text in r"$\input{x}$", r"$\text{\input{x}}$":
        assert escaped(text, math=True) == escaped(text)


def test_the_callers_settings_and_later_calls_apply(results):
    settings = {"font.size": 13, "axes.prop_cycle": mpl.cycler(color=["red", "blue"])}
    with mpl.rc_context(settings):
        figure = results.plot(**RATE, from_="main", where={"fairness": "none"})
    [axes] = figure.axes
    assert axes.xaxis.label.get_size() == figure.legends[0].get_texts()[0].get_size() == 13
    assert [line.get_color() for line in axes.lines[:2]] == [to_hex("red"), to_hex("blue")]
    axes.set_xlabel(r"$P/\sigma^2$")
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := BytesIO(), format="svg")
    assert "σ" in file.getvalue().decode()


def test_curves_that_coincide_differ_in_dash_and_in_an_open_marker(results):
    lines = results.plot(x="algorithm_share", y="sum_rate", from_="sweep").axes[0].lines
    assert {line.get_fillstyle() for line in lines} == {"none"}
    assert len({line._unscaled_dash_pattern for line in lines}) == 3


def test_a_seaborn_theme_applies(results):
    with mpl.rc_context():
        sns.set_theme(palette="Set2")
        [axes] = results.plot(**RATE, from_="main").axes
    assert axes.lines[0].get_color() == sns.color_palette("Set2").as_hex()[0]
    assert to_hex(axes.get_facecolor()) == to_hex(sns.axes_style("darkgrid")["axes.facecolor"])


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("label", ["rate ⏧", "$R_1$ ⏧"])
def test_an_installed_font_supplies_what_the_usual_one_lacks(results, monkeypatch, caplog, label):
    installed = [str(Path(mpl.get_data_path(), "fonts/ttf/STIXGeneral.ttf"))]
    monkeypatch.setattr("fairstream.report.style.findSystemFonts", lambda: installed)
    results = copy.copy(results)
    results.study = results.study | {"math": True}
    chart, caption = plot(results, RATE | {"from": "main", "ylabel": label})
    chart.files()
    assert "Warning" not in caption and "glyph" not in caplog.text


def test_a_font_with_postscript_outlines_is_not_embedded_as_truetype(
    results, monkeypatch, tmp_path
):
    """As Noto's Chinese fonts have them. Ghostscript refuses such an EPS."""
    font, names = FontBuilder(1000, isTTF=False), [".notdef", "square"]
    pen = T2CharStringPen(600, None)
    pen.moveTo((0, 0))
    for corner in (0, 500), (500, 500), (500, 0):
        pen.lineTo(corner)
    pen.closePath()
    font.setupGlyphOrder(names)
    font.setupCharacterMap({ord("速"): "square"})
    font.setupCFF("Squares", {}, {name: pen.getCharString() for name in names}, {})
    font.setupHorizontalMetrics(dict.fromkeys(names, (600, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular", "psName": "Squares"})
    font.setupOS2()
    font.setupPost()
    font.save(path := str(tmp_path / "squares.otf"))
    monkeypatch.setattr("fairstream.report.style.findSystemFonts", lambda: [path])
    with theme():
        keys = RATE | {"from": "main", "ylabel": "速", "formats": "eps"}
        eps = plot(results, keys).chart.files()["eps"]
    assert b"Squares" in eps and b"/FontType 42" not in eps


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_sign_that_no_font_has_is_warned_of(results, monkeypatch):
    monkeypatch.setattr("fairstream.report.style.findSystemFonts", list)
    caption = plot(results, RATE | {"from": "main", "ylabel": "速率 ℓ₁ ≈ ∞"}).caption
    assert "no installed font has 速率, so" in caption


@pytest.mark.parametrize("words", ["rate", "rate minus that of the other method", "$a + b$ c " * 3])
def test_a_label_never_breaks_inside_its_unit_or_a_formula(words):
    with theme():
        for room in np.arange(1.2, 2.5, 0.1):
            lines = wrapped(f"{words} (bit per channel use)", room).splitlines()
            assert lines[-1].endswith("(bit per channel use)")
            assert all(line.count("$") % 2 == 0 for line in lines)


def test_a_users_ber_is_never_the_whole_systems(styled, results):
    where = {"algorithm": "dia", "snr_db": 0, "stop": "iter=2"}
    cells = table(styled, {"value": "ber", "rows": "user", "where": where}).cells
    assert cells.value.tolist() == styled.table("ber", **where).ber.tolist()
    assert cells.value.nunique() == 2
    where = {"algorithm": "dia", "snr_db": 0, "fairness": "none", "detector": "ml"}
    with pytest.raises(fs.FairstreamError, match="Name stream in rows"):
        table(results, {"value": "ber", "rows": "user", "where": where})


def test_channels_have_names_and_a_label_or_a_style_redoes_nothing(tmp_path):
    np.save(tmp_path / "direct.npy", fs.draw("(2x2,1)^2", trials=5, seed=1)[0])
    study = """
    style: %s
    experiments:
      e:
        system: (2x2,1)^2
        snr_db: [0, 10]
        trials: 5
        algorithm: eigen
        channel: [{file: direct.npy, axes: trial rx tx N M}, {rician_k: [0, 3]%s}]
    """
    figure = (first := run_in_process(study % ("default", ""), tmp_path)).plot(**RATE)
    assert names(figure.legends[0])[:3] == ["direct.npy", "rician_k=0", "rician_k=3"]
    made = {x: x.stat().st_mtime_ns for x in first.path.rglob("*") if x.suffix == ".h5"}
    (tmp_path / "my.mplstyle").write_text("font.size: 11\naxes.prop_cycle: cycler(color='rgb')\n")
    again = run_in_process(study % ("my.mplstyle", ", label: Open"), tmp_path, report=True)
    assert made and made == {path: path.stat().st_mtime_ns for path in made}
    (tmp_path / "my.mplstyle").unlink()
    figure = again.plot(**RATE, where={"channel": "Open"})
    assert names(figure.legends[0])[:2] == ["Open (rician_k=0)", "Open (rician_k=3)"]
    assert figure.axes[0].xaxis.label.get_size() == 11


def test_a_sweep_names_its_default_and_ignores_the_parameters_of_its_start(tmp_path):
    source = """
    @fs.algorithm
    def first(problem, *, size: float = 1, step: float = 1):
        return problem.start * step

    @fs.formula
    def second(user, *, size: float = 1, step: float = 0.5):
        return user.F * step
    """
    methods = "{name: mine.py:second, step: [0.25, 0.5], start: 'mine.py:first(size=2,step=0.5)'}"
    results = run_methods(tmp_path, source, algorithm=methods, snr_db=[0, 10])
    points = plot(results, {"x": "algorithm_step", "y": "sum_rate"}).chart.points
    assert points.groupby("curve").x.apply(list).tolist() == [[0.25, 0.5]] * 2
    assert "size=1" not in plot(results, RATE | {"x": "algorithm_step"}).caption
    curves = plot(results, RATE).chart.points.curve.unique()
    assert [name.rpartition(",")[2] for name in curves] == ["step=0.25)", "step=0.5)"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("style: iee", "style: cannot read the style: iee is not default, ieee or a file"),
        ("style: {font.size: big}", "style: cannot read the style"),
        ("curve_styles: {dia: {color: reddish}}", "dia.color: Matplotlib has no color"),
        ("curve_styles: {dai: {color: red}}", "curve_styles.dai: no method or channel"),
    ],
)
def test_a_faulty_look_is_refused_before_any_job(tmp_path, keys, message):
    (tmp_path / "s.yaml").write_text(EXPERIMENTS + keys)
    assert message in invoke("status", tmp_path / "s.yaml", fails=True)
