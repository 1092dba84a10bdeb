"""One line that shows how far a run is. It leaves the streams as they are, for `breakpoint()`."""

import shutil
import sys
import time

from fairstream.engine import cost
from fairstream.engine.inventory import Inventory
from fairstream.engine.plan import Plan
from fairstream.values import duration

_BAR = 20
_LEAST_PAUSE_SECONDS = 0.5


class Progress:
    """The bar is of estimated cost, and the time left comes from how fast that has fallen."""

    def __init__(self, plan: Plan, quiet: bool = False) -> None:
        """`quiet` drops even the last line, unless a terminal or a notebook shows it."""
        self.plan, self._quiet = plan, quiet
        self.is_live = sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
        self._began = time.monotonic()
        self._next_update = self._began
        self._seconds: dict[tuple, float] = {}  # of every shard that has been missing
        self._width = 0  # of the line that stands on the screen

    def update(self) -> None:
        """Call it often. It takes at most a fiftieth of the time."""
        now = time.monotonic()
        if self.is_live and now >= self._next_update:
            self._draw(self._line(is_finished=False))
            self._next_update = now + max(_LEAST_PAUSE_SECONDS, 50 * (time.monotonic() - now))

    def say(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr, flush=True)

    def finish(self) -> None:
        if self.is_live or not self._quiet:
            self.say(self._line(is_finished=True))

    def clear(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    def _draw(self, line: str) -> None:
        line = line.ljust(self._width)[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line}", end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def _line(self, is_finished: bool) -> str:
        inventory, elapsed = Inventory(self.plan), time.monotonic() - self._began
        missing = {(x.cell.name, x.trials): cost.seconds(x) for x in inventory.missing().shards}
        count = inventory.shard_count()
        counted = f"{count - len(missing):,} of {count:,} shards"
        if is_finished:
            return f"{counted}, in {duration(elapsed)}"
        self._seconds |= missing
        left, whole = sum(missing.values()), sum(self._seconds.values())
        if not missing:
            outlook = "adding up"
        elif len(missing) < len(self._seconds):
            outlook = f"about {duration(left * elapsed / (whole - left))} left"
        else:
            outlook = "starting"
        share = 1 - left / (whole or 1)
        return f"{counted} [{'#' * round(_BAR * share):<{_BAR}}] {share:.0%} {outlook} "
