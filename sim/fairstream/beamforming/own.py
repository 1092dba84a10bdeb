"""A user's algorithm as steps of the batch loop."""

from typing import Any

import numpy as np

from fairstream.beamforming.batch_loop import Steps
from fairstream.errors import FairstreamError
from fairstream.model.design import Design, changed
from fairstream.model.plugins import Plugin


def own_steps(algorithm: Any) -> Steps:
    """From a filter `f(H, U, p)`, or a class or object with `receive` and `transmit`."""
    if isinstance(algorithm, type):
        algorithm = _instance(algorithm)
    receiver = Plugin(getattr(algorithm, "receive", algorithm))

    def receive(H: np.ndarray, design: Design) -> Design:
        V = receiver(H, design.precoders, design.powers)
        return changed(design, receivers=receiver.filters("V", V, design.receivers))

    def by_reciprocity(H: np.ndarray, design: Design) -> Design:
        U = receiver(H.conj().transpose(0, 2, 1, 4, 3), design.receivers, design.powers)
        return changed(design, precoders=receiver.filters("V (reverse)", U, design.precoders))

    def by_own_step(H: np.ndarray, design: Design) -> Design:
        sender = Plugin(algorithm.transmit)
        result = sender(H, design.precoders, design.receivers, design.powers, design.budget)
        U, p = sender.parts(result, "U", "p")
        U = sender.filters("U", U, design.precoders)
        return changed(design, precoders=U, powers=sender.powers(p, design))

    return Steps(receive, by_own_step if hasattr(algorithm, "transmit") else by_reciprocity)


def _instance(kind: type) -> Any:
    try:
        return kind()
    except Exception as error:
        raise FairstreamError(f"cannot make a {kind.__name__}(): {error}") from error
