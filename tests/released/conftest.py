import shutil
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from released import RELEASES
from released.corrections import valid_entries


@cache
def frozen(data):
    with np.load(data / "numbers.npz") as file:
        return dict(file)


@pytest.fixture(params=RELEASES)
def release(request):
    """Every release in turn, unless a test names some by `parametrize(..., indirect=True)`."""
    return RELEASES[request.param]


@pytest.fixture
def assert_released(release):
    """Compare a call's arrays with the release's. Other processors round differently."""

    def check(call, found):
        numbers, tolerance = frozen(release.DATA), release.TOLERANCES.get(call, 1e-9)
        names = [key.removeprefix(f"{call}: ") for key in numbers if key.startswith(f"{call}: ")]
        assert names
        for name in names:
            expected = numbers[f"{call}: {name}"]
            assert np.shape(found[name]) == expected.shape, name
            valid = valid_entries(release, f"{call}: {name}", expected)
            actual, expected = np.asarray(found[name])[valid], expected[valid]
            assert_allclose(actual, expected, tolerance, tolerance, strict=True, err_msg=name)

    return check


@pytest.fixture
def copy(release, tmp_path):
    """The release's study, with its files and its results in `folder`."""
    copy = shutil.copytree(release.DATA, tmp_path / "copy")
    if hasattr(release, "UPGRADED"):
        shutil.copy(release.UPGRADED, copy / "my_filters.py")
    return copy
