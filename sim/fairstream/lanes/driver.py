"""The loop around every kernel: fill the free lanes, make a pass, hand back finished trials.

All of its state is in the control block, so Python can leave the loop and enter it again.
"""

from collections.abc import Callable
from dataclasses import dataclass

from fairstream.lanes import code
from fairstream.lanes.code import Flag
from fairstream.lanes.index import Index, Size, Words, each
from fairstream.lanes.numbers import Mask
from fairstream.lanes.processor import WIDTH

# Positions in the control block. From SLOTS on, each array has the fields of `Slot`.
TRIALS, NEXT_TRIAL, BUSY_LANES, PASSES, PAUSE_AT, LANE_TRIALS = range(code.SHOW + 1, code.SHOW + 7)
SLOTS = LANE_TRIALS + WIDTH
FREE = -1


@dataclass(frozen=True)
class Slot:
    """One argument of a kernel."""

    data: str  # [trial, entry]
    lanes: str  # [entry, lane]
    stride: Index  # doubles from one trial to the next
    entries: Index
    length: Index  # of the first axis within a trial

    @classmethod
    def read(cls, number: int) -> "Slot":
        data, lanes, *sizes = (Words("%control")[SLOTS + 5 * number + i] for i in range(5))
        data_pointer, lane_pointer = (code.value(f"inttoptr i64 {x} to ptr") for x in (data, lanes))
        return cls(data_pointer, lane_pointer, *sizes)

    def copy(self, trial: Index, lane: Size, *, into_lane: bool) -> None:
        first = trial * self.stride
        for entry in each(self.entries):
            ends = [(Words(self.data), first + entry), (Words(self.lanes), entry * WIDTH + lane)]
            (source, here), (target, there) = ends if into_lane else ends[::-1]
            target[there] = source[here]

    def fill_all(self, first_trial: Index) -> None:
        """Whole vectors at a time, which visits the lanes' memory once and not for each lane."""
        kind, data = f"<{WIDTH} x i64>", Words(self.data)
        *firsts, following = [(first_trial + lane) * self.stride for lane in range(WIDTH + 1)]
        for entry in each(self.entries):
            place = code.value(f"getelementptr {kind}, ptr {self.lanes}, i64 {entry}")
            code.do(
                f"store {kind} {_gathered([data[first + entry] for first in firsts])}, ptr {place}"
            )
            data.prefetch(following + entry * WIDTH)  # the next trials, to arrive during the pass


def _gathered(words: list[Index]) -> str:
    vector = "poison"
    for lane, word in enumerate(words):
        vector = code.value(f"insertelement <{WIDTH} x i64> {vector}, i64 {word}, i64 {lane}")
    return vector


def drive(slots: list[Slot], updated: list[Slot], make_pass: Callable[[], Mask]) -> None:
    control = Words("%control")
    with code.loop() as proceed_if:
        _fill(control, slots)
        proceed_if(control[BUSY_LANES] > 0)
        busy = _busy(control)
        with code.loop() as pass_again_if:
            done = make_pass() & busy
            control[PASSES] += 1
            in_time = control[PASSES] < control[PAUSE_AT]
            pass_again_if(~done.any() & in_time)
        _hand_back(control, updated, done, in_time)
        proceed_if(in_time)


def _busy(control: Words) -> Mask:
    kind = f"<{WIDTH} x i64>"
    address = code.value(f"getelementptr i64, ptr {control.pointer}, i64 {LANE_TRIALS}")
    trials = code.value(f"load {kind}, ptr {address}, align 8")
    return Mask(code.value(f"icmp ne {kind} {trials}, splat (i64 {FREE})"))


def _fill(control: Words, slots: list[Slot]) -> None:
    first = control[NEXT_TRIAL]
    with code.only_if((control[BUSY_LANES] == 0) & (first + WIDTH <= control[TRIALS])):
        for slot in slots:
            slot.fill_all(first)
        for lane in each(WIDTH):
            control[LANE_TRIALS + lane] = first + lane
        control[NEXT_TRIAL], control[BUSY_LANES] = first + WIDTH, WIDTH
    for lane in each(WIDTH):
        trial = control[NEXT_TRIAL]
        with (
            code.only_if(control[LANE_TRIALS + lane] < 0),
            code.only_if(trial < control[TRIALS]),
        ):
            for slot in slots:
                slot.copy(trial, lane, into_lane=True)
            control[LANE_TRIALS + lane] = trial
            control[NEXT_TRIAL] += 1
            control[BUSY_LANES] += 1


def _hand_back(control: Words, slots: list[Slot], done: Mask, in_time: Flag) -> None:
    """Copy out the finished lanes, and at a pause the unfinished ones too, for an observer."""
    for lane in each(WIDTH):
        trial = control[LANE_TRIALS + lane]
        finished = Flag(code.value(f"extractelement <{WIDTH} x i1> {done}, i64 {lane}"))
        with code.only_if(finished | (~in_time & (trial != FREE))):
            for slot in slots:
                slot.copy(trial, lane, into_lane=False)
        with code.only_if(finished):
            control[LANE_TRIALS + lane] = FREE
            control[BUSY_LANES] -= 1
