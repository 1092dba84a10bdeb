"""The cost of `wmmse` against the size of the network, as a figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import seaborn as sns
from kernels import PEERS
from measure import one_core
from runners import Work

PANELS = {
    "antennas M of (Mx2,2)^4": {
        M: Work("wmmse", f"({M}x2,2)^4", 512 // M) for M in (4, 8, 16, 32, 64, 128)
    },
    "links K of (1x1,1)^K": {
        K: Work("wmmse", f"(1x1,1)^{K}", 2**17 // K**2) for K in (8, 16, 32, 64, 128)
    },
}


def draw(path: Path, repeats: int) -> None:
    sns.set_theme("notebook", "whitegrid", "colorblind")
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for ax, (label, works) in zip(axes, PANELS.items(), strict=True):
        with one_core():
            seconds = {size: work.seconds(repeats, PEERS) for size, work in works.items()}
        for number, (name, marker) in enumerate(zip(("fairstream", *PEERS), "osD^", strict=True)):
            points = {size: each[name] * 1e6 for size, each in seconds.items() if name in each}
            ax.loglog([*points], [*points.values()], marker=marker, color=f"C{number}", label=name)
        ax.set(xlabel=label, ylabel="µs for an iteration of one trial")
        ax.set_xticks([*works], map(str, works))
        ax.minorticks_off()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=110)
