"""How figures look."""

import re
from io import BytesIO

import pytest
from matplotlib.figure import Figure

import fairstream as fs
from fairstream.report.chart import legend_of, new_panels
from fairstream.report.style import Style, theme

RATE = {"from_": "main", "x": "snr_db", "y": "sum_rate"}


def legend(figure):
    [shown] = figure.legends
    pairs = zip(shown.get_texts(), shown.legend_handles, strict=True)
    return {text.get_text(): (line.get_color(), line.get_marker()) for text, line in pairs}


def test_a_method_keeps_its_colour_and_marker_and_a_second_key_varies_the_dash(results):
    whole = results.plot(**RATE)
    looks = legend(whole)
    assert list(looks) == ["dia", "Max-SINR", "max_sinr_modified", "no rule", "dpca"]
    assert len({marker for _, marker in list(looks.values())[:3]}) == 3
    lines = whole.axes[0].lines
    assert [line.is_dashed() for line in lines] == [False, True] * 3
    assert len({line.get_color() for line in lines[:2]}) == 1
    for keys in {"cdf": "sum_rate"}, {"x": "iteration", "y": "leakage"}:
        figure = results.plot(**keys, where={"algorithm": "Max-SINR", "snr_db": "10 dB"})
        drawn = {(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}
        assert drawn == {looks["Max-SINR"]}
    others = legend(results.plot(from_="sweep", x="algorithm_share", y="sum_rate"))
    assert not {*others.values()} & {*looks.values()}


def dashes(figure):
    return {x.get_color(): x._unscaled_dash_pattern for x in figure.axes[0].lines}


def test_a_method_keeps_its_dash_whatever_stands_beside_it(results):
    keys = {"from_": "sweep", "cdf": "sum_rate"}
    every = dashes(results.plot(**keys))
    for algorithms in ["random", "eigen"], ["random"]:
        assert dashes(results.plot(**keys, where={"algorithm": algorithms})).items() < every.items()
    for rule, is_dashed in ("none", False), ("dpca", True):  # as where both rules are drawn
        lines = results.plot(**RATE, where={"fairness": rule}).axes[0].lines
        assert [line.is_dashed() for line in lines] == [is_dashed] * 3


def test_of_users_curves_only_the_first_has_markers(results):
    where = {"algorithm": "dia", "fairness": "none"}
    [axes] = results.plot(**RATE | {"y": "rate"}, curves=["stream", "user"], where=where).axes
    assert sorted(line.get_markersize() > 0 for line in axes.lines) == [False] * 4 + [True] * 2


def test_the_title_of_a_panel_is_in_words(results):
    figure = results.plot(**RATE, panels=["stop", "fairness"])
    titles = [" ".join(axes.get_title().split()) for axes in figure.axes]
    assert titles[1] == "(b) converged in sum-rate (ε = 0.1), with dpca"
    figure = results.plot(from_="sweep", cdf="sum_rate", panels="algorithm_share")
    assert figure.axes[-1].get_title() == "(d) without share"


def test_labels_are_words_with_units(results):
    axes = results.plot(x="algorithm_share", y="spent").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("share", "spent (mW)")
    axes = results.plot(**RATE | {"y": "sinr_spread_db"}, xlabel="$P$", ylim=(0, 9)).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"\$P\$", "SINR spread (dB)")
    assert axes.get_ylim() == (0, 9)


@pytest.mark.parametrize(
    ("keys", "width"),
    [
        (RATE, 3.5),
        (RATE | {"panels": "algorithm", "title": "A title " * 20}, 7.16),
        (RATE | {"y": ["sum_rate", "ber"], "width": "column"}, 3.5),
        ({"from_": "sweep", "x": "algorithm", "y": "user_rate", "percentile": 5}, 3.5),
        (RATE | {"relative_to": {"algorithm": "max_sinr_modified"}, "width": "page"}, 7.16),
    ],
)
def test_all_lies_within_the_stated_width_and_the_legend_covers_nothing(results, keys, width):
    figure = results.plot(**keys)
    figure.savefig(file := BytesIO(), format="pdf")
    pdf = file.getvalue()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(72 * width)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    figure.draw_without_rendering()
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.legends, *figure.texts)]
    for number, box in enumerate(boxes):
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)
        assert not any(box.overlaps(other) for other in boxes[:number])


def test_a_single_value_is_the_only_tick(results):
    figure = results.plot(x="users", y="sum_rate", from_="sweep")
    assert list(figure.axes[0].get_xticks()) == [3]


def test_it_draws_into_given_axes(results):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert results.plot(**RATE, ax=right) is figure
    assert (len(left.lines), len(right.lines)) == (0, 6)
    assert not right.get_legend().get_tightbbox().overlaps(right.bbox)
    with pytest.raises(fs.FairstreamError, match="ax holds one panel"):
        results.plot(**RATE, panels="fairness", ax=left)


@pytest.mark.parametrize("letters", range(1, 16, 2))
def test_a_legend_of_any_length_stays_within_the_column(letters):
    styles = {f"{n}{'m' * letters}": Style.number(n) for n in range(12)}
    with theme():
        [axes] = new_panels([""], legend_of(styles), "column")
        axes.figure.draw_without_rendering()
    box = axes.figure.legends[0].get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= axes.figure.bbox.width and box.y1 < axes.bbox.y0
