"""A downlink to single-antenna users, helped by a reconfigurable surface."""

import numpy as np

import fairstream as fs


def reflected(H, side, arrays):
    """The direct paths, and those over the surface with its phases theta."""
    return H + (side["out"] * arrays["theta"][:, None, None, None]) @ side["into"]


@fs.channel(effective=reflected)
def surface(draw, *, elements: int = 32, element_db: float = -20.0):
    """Rayleigh fading. A path over one element is element_db weaker than a direct one."""
    K, C, N, M = draw.system.channel_shape
    return {
        "H": draw.normal(K, C, N, M),
        "into": draw.normal(1, C, elements, M) * 10 ** (element_db / 20),
        "out": draw.normal(K, 1, N, elements),
    }


@fs.algorithm
def random_phases(problem):
    """A start for any algorithm, which then works on the channel that these phases give."""
    elements = problem.side["out"].shape[-1]
    return problem.design(problem.start, theta=np.exp(2j * np.pi * problem.uniform(elements)))


@fs.algorithm
def alternating(problem):
    """WMMSE that takes turns between the precoders and the phases. For one transmitter."""
    direct, budget = problem.H[:, :, 0, 0], problem.budgets[0]  # [trial, user, antenna]
    into, out = problem.side["into"][:, 0, 0], problem.side["out"][:, :, 0, 0]
    F = problem.start[..., 0].mT  # [trial, antenna, user]
    theta = np.ones(into.shape[:2], complex)
    while True:
        H = direct + (out * theta[:, None]) @ into
        g, w = receivers(H @ F)
        gain = w * abs(g) ** 2
        noise = gain.sum(1)[:, None, None] / budget * np.eye(H.shape[2])
        F = np.linalg.solve(H.conj().mT * gain[:, None] @ H + noise, H.conj().mT * (w * g)[:, None])
        F *= np.sqrt(budget) / np.linalg.norm(F, axis=(1, 2), keepdims=True)

        heard, sent = H @ F, into @ F
        g, w = receivers(heard)
        # The weighted errors are a quadratic in each phase, given the others.
        for n in range(theta.shape[1]):
            path = out[:, :, n, None] * sent[:, None, n]
            rest = heard - theta[:, n, None, None] * path
            wanted = g[:, :, None] * np.eye(g.shape[1]) - abs(g[:, :, None]) ** 2 * rest
            pull = (w[:, :, None] * path.conj() * wanted).sum((1, 2))
            theta[:, n] = np.exp(1j * np.angle(pull))
            heard = rest + theta[:, n, None, None] * path

        sum_rate = np.log2(receivers(heard)[1]).sum(1)
        yield problem.design(F.mT[..., None], theta=theta, objective=sum_rate)


def receivers(heard):
    """From each user's gain of each stream: the MMSE receivers, and the inverse of their errors."""
    own, total = heard.diagonal(axis1=1, axis2=2), 1 + (abs(heard) ** 2).sum(2)
    return own / total, total / (total - abs(own) ** 2)
