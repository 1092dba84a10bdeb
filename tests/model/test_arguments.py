"""Bad arguments are refused with their cause, and ordinary ones are read right."""

import numpy as np
import pytest

import fairstream as fs
from numerics import MANY_STREAMS, SQUARE, UNEQUAL, assert_identical, designed, rebuilt

OPTIONS = {"algorithm": "max_sinr", "snr_db": 10, "stop": "iter=2"}
H, U0 = fs.draw(SQUARE, trials=11, seed=1)


def spoilt(array, value):
    array = array.copy()
    array[(2,) + (0,) * (array.ndim - 1)] = value
    return array


def refused(cause):
    return pytest.raises(fs.FairstreamError, match=cause)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"system": "(2x2,3)^3"}, "more streams"),
        ({"system": "4x4"}, "system"),
        ({"trials": -1}, "trials"),
        ({"trials": 2.5}, "trials"),
        ({"trials": range(-2, 3)}, "trials"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
    ],
)
def test_draw(change, cause):
    with refused(cause):
        fs.draw(**{"system": SQUARE, "trials": 2, "seed": 1} | change)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"algorithm": "max_snir"}, "max_sinr"),
        ({"stop": "rte=1e-6"}, "rate"),
        ({"stop": 50}, "iter=50"),
        ({"stop": "iter=-1"}, "iter"),
        ({"stop": "rate=nan"}, "rate"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": 1000}, "snr_db"),
        ({"snr_db": [0, 10]}, "snr_db"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"system": "(5x4,2)^3"}, "5x4"),
        ({"H": H[0]}, "H"),
        ({"H": H[:, :2]}, "H"),
        ({"H": "channels.mat"}, "H"),
        ({"H": spoilt(H, np.nan)}, "H"),
        ({"H": spoilt(H, np.inf)}, "H"),
        ({"U0": U0[:5]}, "U0"),
        ({"U0": U0[:, :, :3]}, "U0"),
        ({"U0": spoilt(U0, np.nan)}, "U0"),
        ({"U0": np.tile(U0, 3)}, "more streams"),
    ],
)
def test_beamform(change, cause):
    with refused(cause):
        fs.beamform(**{"H": H, "U0": U0} | OPTIONS | change)


def test_closed_form_refuses_other_systems():
    with refused("closed_form"):
        designed(UNEQUAL, "closed_form")


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        ("equalize", {"rule": "dcpa"}, "dpca"),
        ("equalize", {"rule": "target_db"}, "needs a value"),
        ("equalize", {"rule": "target_db=nan"}, "target_db"),
        ("sum_rate", {"kind": "shanon"}, "shannon"),
        ("sinr", {"kind": "sf_prim"}, "sf_prime"),
        ("bit_errors", {"modulation": "8psk"}, "modulation"),
        ("bit_errors", {"detector": "zf"}, "detector"),
        ("bit_errors", {"symbols": 0}, "symbols"),
        ("bit_errors", {"seed": -1}, "seed"),
        ("bit_errors", {"interference": "no way"}, "interference"),
    ],
)
def test_options_of_what_takes_a_design(function, options, cause):
    with refused(cause):
        getattr(fs, function)(*designed(), **options)


@pytest.mark.parametrize(
    "other", [H[:5], H[..., :3], spoilt(H, np.nan)], ids=["trials", "size", "nan"]
)
@pytest.mark.parametrize("function", ["equalize", "sum_rate", "sinr", "leakage", "bit_errors"])
def test_channels_that_do_not_fit_the_design(function, other):
    options = {"rule": "dpca"} if function == "equalize" else {}
    with refused("H"):
        getattr(fs, function)(other, designed()[1], **options)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("powers", lambda p: -p),
        ("powers", lambda p: p[:, :2]),
        ("receivers", lambda V: V[:5]),
        ("precoders", lambda U: U[0]),
    ],
)
def test_design(name, spoil):
    design = designed()[1]
    with refused(name):
        rebuilt(design, **{name: spoil(getattr(design, name))})


def test_a_search_that_would_never_end_is_refused():
    with refused("hard"):
        fs.bit_errors(*designed(MANY_STREAMS), modulation="64qam", detector="ml")


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.int16),
        lambda x: x.astype(">c16"),
        lambda x: np.repeat(x, 2, axis=0)[::2],
    ],
    ids=["fortran", "list", "single", "integer", "big-endian", "strided"],
)
def test_any_form_of_the_same_numbers_gives_the_same_design(form):
    whole_numbers = np.round(4 * H.real)
    expected = fs.beamform(whole_numbers.astype(complex), U0, **OPTIONS)
    assert_identical(fs.beamform(form(whole_numbers), U0, **OPTIONS), expected, ...)


def test_inputs_are_left_as_they_were():
    channels, starts = H.copy(), U0.copy()
    fs.beamform(channels, starts, **OPTIONS)
    assert (channels == H).all() and (starts == U0).all()
