"""Whether a file's successive trials are alike, as those of a measured route are."""

import numpy as np

_FEATURES = 8  # of each kind
_CHANNELS = 2**17  # that are looked at
_CORRELATION, _STANDARD_ERRORS = 0.1, 5


class Succession:
    """Keeps a few numbers of each channel. None depends on a phase that all entries share."""

    def __init__(self, mask: np.ndarray) -> None:
        self._entries, self._links = (
            _spread(np.flatnonzero(mask)),
            _spread(np.arange(mask[..., 0, 0].size)),
        )
        self._kept: list[np.ndarray] = []
        self._count = 0

    def note(self, H: np.ndarray) -> None:
        """The file's next channels."""
        H = H[: max(_CHANNELS - self._count, 0)]
        if not len(H):
            return
        self._count += len(H)
        entries = H.reshape(len(H), -1)[:, self._entries]
        links = H.reshape(len(H), H.shape[1] * H.shape[2], -1)[:, self._links]
        turns = np.sign(entries) * np.sign(np.roll(entries, 1, axis=1)).conj()
        sizes = abs(entries), abs(links).mean(-1)
        self._kept.append(
            np.stack([*map(_decades, sizes), turns.real, turns.imag], 1, dtype=np.float32)
        )

    def is_correlated(self, samples: int) -> bool:
        """Whether it is clear, for trials of so many successive channels."""
        features = np.concatenate(self._kept)
        trials = len(features) // samples
        if trials < 3:
            return False
        means = (
            features[: trials * samples]
            .reshape(trials, samples, *features.shape[1:])
            .mean(1, float)
        )
        return any(map(_follows_itself, means.swapaxes(0, 1)))


def _spread(indices: np.ndarray) -> np.ndarray:
    return indices[np.linspace(0, len(indices) - 1, _FEATURES).round().astype(int)]


def _decades(sizes: np.ndarray) -> np.ndarray:
    return np.log10(np.clip(sizes, 1e-30, 1e300))


def _follows_itself(features: np.ndarray) -> bool:
    """Of [trial, feature]: whether the mean correlation of neighbouring trials is clear."""
    deviations = features.std(0)
    varies = deviations > 1e-4  # beyond rounding
    if not varies.any():
        return False
    scores = (features - features.mean(0))[:, varies] / deviations[varies]
    by_chance = np.sqrt(((scores.T @ scores / len(scores)) ** 2).mean() / len(scores))
    return bool((scores[1:] * scores[:-1]).mean() > max(_CORRELATION, _STANDARD_ERRORS * by_chance))
