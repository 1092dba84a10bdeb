"""What each release computed and stored, which later code must still give and open.

A release's module has:

DATA                  its folder in tests/data, with `numbers.npz`, `study.yaml` and `folder`
TARGET                how far `study.yaml` was run into `folder`
CALLS                 functions by name, whose arrays are frozen
TOLERANCES            by call, where 1e-9 is too strict
CHANNELS, channels    a study of what only a study can draw, and the arrays to freeze of its results
comparisons           the arrays to freeze of `folder`

A frozen number that proves wrong is listed in `corrections.py`.
"""

from released import release_0_1, release_0_2, release_0_3

RELEASES = {"0.1": release_0_1, "0.2": release_0_2, "0.3": release_0_3}
