import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from released.calls import DATA


@pytest.fixture(scope="session")
def assert_released():
    """Compare a call's arrays with the release's. Other processors round differently."""
    with np.load(DATA / "numbers.npz") as file:
        frozen = dict(file)

    def check(call, found):
        names = [key.removeprefix(f"{call}: ") for key in frozen if key.startswith(f"{call}: ")]
        assert names
        for name in names:
            expected = frozen[f"{call}: {name}"]
            assert_allclose(found[name], expected, rtol=1e-9, atol=1e-9, strict=True, err_msg=name)

    return check


@pytest.fixture
def copy(tmp_path):
    """The release's study, with its files and its results in `folder`."""
    return shutil.copytree(DATA, tmp_path / "copy")
