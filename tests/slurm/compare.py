"""Require that two results folders hold the same numbers, bit for bit."""

import sys

from pandas.testing import assert_frame_equal

import fairstream as fs

if __name__ == "__main__":
    local, cluster = map(fs.open_results, sys.argv[1:])
    for name in "summary", "streams", "ber", "ber_summary", "trials", "errors":
        assert_frame_equal(local.table(name), cluster.table(name), check_exact=True)
        print(f"{name}: {len(local.table(name)):,} identical rows")
    counts = cluster.table("summary", experiment="errors").trials.tolist()
    assert 1000 == counts[0] < counts[1] < 16000, counts
    print(f"{len(cluster.jobs)} shards; min_errors stopped at {counts} trials")
