"""A study is spoken of in its own labels and units."""

import pytest

from studies import invoke, run_in_process

STUDY = """
experiments:
  e:
    system: (2x2,1)^2
    power_dbm: [26, 46]
    noise_dbm: -95
    channel:
      layout: [{name: cells, spacing_m: 200, near_m: 10, label: Urban}, cells]
      shadowing_db: 8
    trials: 100
    algorithm: eigen
    metrics: {name: tdma, label: Taking turns}
    ber: true
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(STUDY, tmp_path_factory.mktemp("typed"), report=True)


def test_metrics_and_layouts_go_by_their_labels(results):
    figure = results.plot(x="power_dbm", y="tdma")
    assert figure.axes[0].get_ylabel() == "Taking turns (bit/s/Hz)"
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["Urban,shadowing_db=8", "layout=cells,shadowing_db=8"]


def test_powers_stay_in_dbm(results, capsys):
    page = (results.path / "report.html").read_text(encoding="utf-8")
    assert "46 dBm" in page.partition("too few for a bit error rate")[2]
    assert "121 dB" not in page and "141 dB" not in page
    print(results)
    shown = capsys.readouterr().out
    assert "power_dbm" in shown and "snr_db" not in shown


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("snr_db: [0, 20], channel: {layout: cells}", "leaves almost nothing of 20 dB"),
        ("power_dbm: 30, noise_dbm: -100", "no path loss, so its users receive 130 dB"),
        ("power_dbm: 30, noise_dbm: -100, channel: {layout: cells}", ""),
        ("snr_db: 100", ""),
    ],
)
def test_a_level_that_does_not_suit_the_gains_is_warned_of(tmp_path, keys, warning):
    experiment = f"{{system: (2x2,1)^2, trials: 5, algorithm: eigen, {keys}}}"
    (path := tmp_path / "study.yaml").write_text(f"experiments:\n  e: {experiment}\n")
    shown = invoke("status", path)
    assert warning in shown and ("warning" in shown) == bool(warning)
