"""Run a job on one core, and print the time of each call that it would make side by side."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from time import perf_counter, process_time

from fairstream.startup import lean

lean()

from fairstream import processes  # noqa: E402

SECONDS: dict[str, list[float]] = {"calls": [], "fork": [0]}


def one_by_one(calls: Sequence[Callable], cores: int) -> list:
    for _ in range(3):
        began = perf_counter()
        if not (child := os.fork()):
            os._exit(0)
        SECONDS["fork"].append(perf_counter() - began)
        os.waitpid(child, 0)
    SECONDS["fork"] = [min(SECONDS["fork"][1:])]
    results = []
    for call in calls:
        began = process_time()
        results.append(call())
        SECONDS["calls"].append(process_time() - began)
    return results


if __name__ == "__main__":
    processes.side_by_side = one_by_one
    from fairstream.workflow import job

    job.main(*sys.argv[1:])
    print(json.dumps(SECONDS))
