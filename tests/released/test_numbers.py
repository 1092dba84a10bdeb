"""The draws and numbers of release 0.1 stay as they are."""

import pytest

from released.calls import CALLS, CHANNELS, channels
from studies import run_in_process


@pytest.mark.parametrize("call", CALLS)
def test_a_call_gives_the_released_numbers(call, assert_released):
    assert_released(call, CALLS[call]())


def test_every_channel_key_gives_the_released_draws(copy, assert_released):
    assert_released("channels", channels(run_in_process(CHANNELS, copy)))
