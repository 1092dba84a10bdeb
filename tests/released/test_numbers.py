"""The draws and numbers of every release stay as they are."""

import pytest

from released import RELEASES
from studies import run_in_process

CALLS = [(name, call) for name, release in RELEASES.items() for call in release.CALLS]


@pytest.mark.parametrize(("release", "call"), CALLS, indirect=["release"])
def test_a_call_gives_the_released_numbers(release, call, assert_released):
    assert_released(call, release.CALLS[call]())


def test_every_channel_key_gives_the_released_draws(release, copy, assert_released):
    assert_released("channels", release.channels(run_in_process(release.CHANNELS, copy)))
