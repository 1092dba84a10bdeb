"""Two guesses at how Table III was made. The paper supports neither, so they earn no verdict.

They cost too much for the default study. Run them with `python -m fairstream.paper.probes`.
"""

from collections.abc import Iterator, Sequence

import click
import numpy as np
import pandas as pd

from fairstream.model.measures import sinr
from fairstream.paper.data import USUAL, Printed, printed_numbers, snr_of
from fairstream.paper.readings import quotient, resampled, widened
from fairstream.solvers.solve import beamform
from fairstream.study.drawing import draw

SNRS = 0, 10, 20, 30, 40, 50, 60
_EPSILON = 1e-6
BEST_RATE, BEST_SINR = "best(rate=1e-6)", "best(sinr_gf=1e-6)"
_GEVD = "gevd", BEST_RATE  # what Table III divides by


def _sum_sinr(H: np.ndarray, U0: np.ndarray, algorithm: str, stop: str, snr: float) -> np.ndarray:
    """[trial], in eq. 3."""
    design = beamform(H, U0, algorithm=algorithm, snr_db=snr, stop=stop)
    return sinr(H, design, kind="gf").sum((1, 2))


def _adjoint(X: np.ndarray) -> np.ndarray:
    return X.conj().swapaxes(-1, -2)


def _least_interfered(H: np.ndarray, U: np.ndarray) -> np.ndarray:
    """DIA's filter, from a routine that does not know that Q is Hermitian."""
    crossing = H * (1 - np.eye(H.shape[1]))[:, :, None, None]
    # Multiplied from left to right, as the formula is typed, Q is Hermitian only up to rounding.
    Q = (crossing @ U[:, None] @ _adjoint(U)[:, None] @ _adjoint(crossing)).sum(2)
    values, vectors = np.linalg.eig(Q)
    smallest = abs(values).argsort(-1)[..., None, : U.shape[-1]]
    return np.take_along_axis(vectors, smallest, axis=-1)


def _sum_sinrs_by_snr(H: np.ndarray, U: np.ndarray, V: np.ndarray) -> np.ndarray:
    """[SNR, trial], in eq. 3."""
    heard = (abs(_adjoint(V)[:, :, None] @ H @ U[:, None]) ** 2).sum(-1)
    own = np.eye(H.shape[1])[:, :, None]
    signal, interference = (heard * own).sum(2), (heard * (1 - own)).sum(2)
    power = 10 ** (np.array(SNRS) / 10)[:, None, None, None] / U.shape[-1]
    return (power * signal / (1 + power * interference)).sum((2, 3))


def starred_dia(H: np.ndarray, U: np.ndarray, iterations: int) -> np.ndarray:
    """[n, SNR, trial]: the best sum-SINR that DIA has met under the paper's stop, at a cap of n.

    DIA's iterates do not depend on the SNR, so one run serves all.
    """
    reverse = _adjoint(H).swapaxes(1, 2)
    V = _least_interfered(H, U)
    now = _sum_sinrs_by_snr(H, U, V)
    best, is_running = [now], np.ones(now.shape, bool)
    for _ in range(iterations):
        U = _least_interfered(reverse, V)
        V = _least_interfered(H, U)
        before, now = now, _sum_sinrs_by_snr(H, U, V)
        best.append(np.where(is_running, np.maximum(best[-1], now), best[-1]))
        is_running &= abs(now - before) > _EPSILON
    return np.array(best)


def _compared(number: Printed, ours: np.ndarray, gevd: np.ndarray) -> dict[str, object]:
    found = widened(resampled(quotient(ours, gevd), len(ours), number.channels), number)
    keys = {"row": number.row, "snr_db": snr_of(number.column), "paper": number.value}
    return keys | found._asdict() | {"fits": found.low <= number.value <= found.high}


def _table_3(rows: Sequence[str]) -> Iterator[Printed]:
    return (x for x in printed_numbers() if x.table == "III" and x.row in rows)


def against_starts(channels: int, starts: int, max_sinr: str) -> pd.DataFrame:
    """Table III but for DIA*, with the best iterate of one start, of two and of `starts`."""
    H, U0 = draw(str(USUAL["system"]), trials=channels, starts=starts)
    runs = {
        "DIA": ("dia", BEST_RATE),
        "Max-SINR*": (max_sinr, BEST_SINR),
        "Max-SINR": (max_sinr, BEST_RATE),
        "GEVD*": ("gevd", BEST_SINR),
        "GEVD": _GEVD,
    }
    lines = []
    for n in sorted({1, 2, starts}):
        gevd = {snr: _sum_sinr(H, U0[:n], *_GEVD, snr) for snr in SNRS}
        for number in _table_3(list(runs)):
            snr = int(snr_of(number.column))
            ours = _sum_sinr(H, U0[:n], *runs[number.row], snr)
            lines.append({"starts": n} | _compared(number, ours, gevd[snr]))
    return pd.DataFrame(lines)


def against_caps(channels: int, caps: Sequence[int]) -> pd.DataFrame:
    """Table III's DIA* with a general `eig` and one start, for some caps on the iterations."""
    H, U0 = draw(str(USUAL["system"]), trials=channels)
    sums, lines = starred_dia(H, U0, max(caps)), []
    for place, number in enumerate(_table_3(["DIA*"])):
        gevd = _sum_sinr(H, U0, *_GEVD, SNRS[place])
        lines += [{"cap": cap} | _compared(number, sums[cap, place], gevd) for cap in caps]
    return pd.DataFrame(lines)


def _show(title: str, found: pd.DataFrame, by: str) -> None:
    values = found.pivot(index=["row", by], columns="snr_db", values="ours").round(2)
    values["fit"] = found.groupby(["row", by]).fits.sum()
    totals = found.groupby(by).fits.sum()
    click.echo(f"{title}\n{values.to_string()}\n\nNumbers that fit, by {by}: {totals.to_dict()}\n")


@click.command()
@click.option("--channels", type=click.IntRange(2), default=200, show_default=True)
@click.option("--starts", type=click.IntRange(2), default=20, show_default=True)
@click.option("--iterations", type=click.IntRange(4), default=4000, show_default=True)
@click.option("--max-sinr", default="max_sinr_modified", show_default=True, help="Its filter.")
def main(channels: int, starts: int, iterations: int, max_sinr: str) -> None:
    """Print Table III under two probes: more starts, and DIA* with a general eig."""
    found = against_starts(channels, starts, max_sinr)
    _show("The best iterate of several starts", found, "starts")
    caps = [iterations // 4, iterations // 2, iterations]
    _show("The best iterate with a general eig", against_caps(channels, caps), "cap")


if __name__ == "__main__":
    main()
