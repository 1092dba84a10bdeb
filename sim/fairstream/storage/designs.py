"""An algorithm's designs in a shard, with the start that gave each."""

from typing import Any

import numpy as np

from fairstream.model.design import Design, assembled, changed, per_trial
from fairstream.model.setting import Setting
from fairstream.storage.shards import Shard

_GROUP = "design"
_SYMBOLS = {"precoders": "U", "receivers": "V", "powers": "p"}


def write_designs(shard: Shard, design: Design, starts: np.ndarray) -> None:
    for name, array in (per_trial(design) | {"start": starts}).items():
        shard.append(f"{_GROUP}/{_SYMBOLS.get(name, name)}", array)


def read_designs(shard: Shard, setting: Setting, positions: Any) -> tuple[Design, np.ndarray]:
    arrays = shard.arrays(_GROUP, positions)
    design, starts = assembled(setting, *map(arrays.pop, _SYMBOLS.values())), arrays.pop("start")
    return changed(design, **arrays), starts
