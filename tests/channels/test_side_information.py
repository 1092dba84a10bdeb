"""Side arrays, estimates that a model or a file gives, and designs that change the channel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfc

import fairstream as fs
from studies import run_methods

SOURCE = """
def reflected(H, side, arrays):
    return H + (side["out"] * arrays["theta"][:, None, None, None]) @ side["into"]


@fs.channel(effective=reflected)
def surface(draw, *, elements: int = 4):
    K, C, N, M = draw.system.channel_shape
    into, out = draw.normal(1, C, elements, M), draw.normal(K, 1, N, elements)
    return {"H": draw.normal(K, C, N, M), "into": into / 4, "out": out}


def phases(problem):
    paths = problem.side["out"][:, 0, 0, 0] * problem.side["into"][:, 0, 0, :, 0]
    return np.exp(1j * (np.angle(problem.H[:, 0, 0, 0]) - np.angle(paths)))


@fs.algorithm
def aligned(problem):
    return problem.design(problem.start, theta=phases(problem))


@fs.algorithm
def late(problem):
    yield problem.start
    while True:
        yield problem.design(problem.start, theta=phases(problem))


@fs.rule
def halved(problem, design):
    return design.F / 2**0.5


@fs.metric
def gain(problem, design):
    return abs(problem.H[:, 0, 0, 0, 0]) ** 2


@fs.channel
def estimated(draw):
    H = draw.normal(*draw.system.channel_shape)
    return {"H": H, "estimate": H.conj(), "index": draw.trials}


@fs.algorithm
def seeing(problem):
    seen = problem.H[:, 0, 0, 0, 0].imag + problem.side["index"]
    return problem.design(problem.start, objective=seen)


@fs.algorithm
def asking(problem):
    return problem.side["angles"]


@fs.algorithm
def misshapen(problem):
    return problem.design(problem.start, theta=np.ones((len(problem.H), 3)))


@fs.channel
def clashing(draw):
    return {"H": draw.normal(*draw.system.channel_shape), "gains": draw.trials}


@fs.channel
def shared(draw):
    return {"H": draw.normal(*draw.system.channel_shape), "angles": np.ones(500)}
"""
SURFACE = {"system": "(1x1,1)", "channel": "{model: mine.py:surface}", "snr_db": 0}


def gains(folder, trials):
    """(|h| + Σ|a_n b_n|)², and |h|²."""
    channel = {"model": f"{folder}/mine.py:surface"}
    problem = fs.problem("(1x1,1)", trials, snr_db=0, channel=channel)
    direct = abs(problem.H).ravel()
    paths = abs(problem.side["out"].reshape(trials, -1) * problem.side["into"].reshape(trials, -1))
    return (direct + paths.sum(1)) ** 2, direct**2


@pytest.mark.parametrize("save_inputs", [True, False])
def test_a_surface_with_aligned_phases(tmp_path, save_inputs):
    keys = SURFACE | {"trials": 20, "shard_trials": 8, "save_inputs": save_inputs}
    keys["algorithm"] = "[mine.py:aligned, mine.py:late, wmmse(start=mine.py:aligned), eigen]"
    run_methods(tmp_path, SOURCE, **keys)
    keys["fairness"] = "[none, mine.py:halved, target_db=-10]"  # on the kept designs
    keys["ber"] = "{modulation: bpsk, detector: hard, symbols: 500}"
    results = run_methods(tmp_path, SOURCE, metrics="mine.py:gain", **keys)

    with_surface, without = gains(tmp_path, 20)
    for algorithm in results.summary.algorithm.unique():
        gain = without if algorithm == "eigen" else with_surface
        expected = {
            "none": gain,
            "mine.py:halved": gain / 2,
            "target_db=-10": np.minimum(gain, 0.1),
        }
        for rule, snr in expected.items():
            trials = results.table("trials", algorithm=algorithm, fairness=rule)
            assert_allclose(trials.sum_rate, np.log2(1 + snr), rtol=1e-8)
            assert_allclose(trials.gain, gain)
            row = results.table("ber_summary", algorithm=algorithm, fairness=rule).iloc[0]
            ber = erfc(np.sqrt(snr)).mean() / 2
            assert (
                row.ber_model == pytest.approx(ber) and abs(row.ber - ber) < 4 * (ber / 1e4) ** 0.5
            )

    replay = results.replay("e", algorithm="mine.py:aligned", fairness="none", trial=13)
    assert_allclose(fs.sum_rate(replay.H, replay.design), np.log2(1 + with_surface[13]))
    kept = results.designs("e", algorithm="mine.py:aligned", trials=[2, 13])
    assert_array_equal(kept.arrays["theta"][1], replay.design.arrays["theta"][0])


def test_a_design_without_arrays_sees_the_plain_channel(tmp_path):
    keys = SURFACE | {"algorithm": "mine.py:late", "stop": "iter=2", "trace": 12}
    traces = run_methods(tmp_path, SOURCE, **keys).traces
    with_surface, without = gains(tmp_path, 12)
    assert_allclose(2**traces.sum_rate - 1, np.transpose([without, without, with_surface]).ravel())


def test_algorithms_see_a_models_estimate(tmp_path):
    channel = "{model: mine.py:estimated, direct_gain_db: 20}"
    results = run_methods(tmp_path, SOURCE, algorithm="mine.py:seeing", channel=channel)
    H = results.inputs("e")[0]
    assert_allclose(results.trials.objective, np.arange(12) - H[:, 0, 0, 0, 0].imag)


def test_files_of_estimates_and_side_arrays(tmp_path):
    H, estimate = (fs.draw("(2x2,1)^3", 12, seed=seed)[0] for seed in (1, 2))
    np.save(tmp_path / "H.npy", H)
    np.save(tmp_path / "estimate.npy", estimate)
    channel = "{file: H.npy, axes: trial rx tx N M, estimate: estimate.npy, conjugate: true, "
    keys = {"algorithm": "mine.py:seeing", "channel": channel + "side: {index: side.npz}}"}
    for index in np.arange(12), np.ones(15):
        np.savez(tmp_path / "side.npz", other=np.ones((2, 2)), index=index)
        results = run_methods(tmp_path, SOURCE, **keys)
        assert_allclose(results.trials.objective, index[:12] - estimate[:, 0, 0, 0, 0].imag)
    assert_array_equal(results.inputs("e")[0], H.conj())
    np.savez(tmp_path / "side.npz", index=np.ones(5))
    with pytest.raises(fs.FairstreamError, match=r"study.yaml.*side.npz: it has 5 trials"):
        run_methods(tmp_path, SOURCE, **keys)


def test_a_layouts_side_arrays():
    channel = {"layout": "pairs", "path_loss": "log_distance(at_1m_db=0,exponent=2)"}
    problem = fs.problem("(1x1,1)^4", 7, snr_db=0, channel=channel | {"csi_error": 0.5})
    side = problem.side
    gaps = side["user_positions"][:, :, None] - side["transmitter_positions"][:, None]
    assert_allclose(side["gains"], 1 / (gaps**2).sum(-1))
    H = fs.draw("(1x1,1)^4", 7, channel=channel | {"csi_error": 0.5})[0]
    assert_array_equal(H, fs.draw("(1x1,1)^4", 7, channel=channel)[0])
    assert not np.allclose(H, problem.H, atol=0)


@pytest.mark.parametrize(
    ("algorithm", "channel", "message"),
    [
        ("asking", "surface", "asking .* problem.side has no 'angles'. It has: into, out"),
        (
            "misshapen",
            "surface",
            "effective channel of mine.py:surface, for theta of the shape .12, 3.",
        ),
        ("seeing", "clashing, layout: pairs", "clashing gives the side array gains"),
        ("seeing", "shared", "shared .* the first axis of angles must be the 12 trials"),
        ("seeing", "estimated, csi_error: 0.1, mean_power: overall", "estimated gives an estimate"),
    ],
)
def test_a_mistake_names_the_method_and_the_array(tmp_path, algorithm, channel, message):
    keys = {"algorithm": f"mine.py:{algorithm}", "channel": f"{{model: mine.py:{channel}}}"}
    with pytest.raises(fs.FairstreamError, match=message):
        run_methods(tmp_path, SOURCE, **keys)
