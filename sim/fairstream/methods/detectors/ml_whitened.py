"""Maximum likelihood that knows the colour of the interference."""

from fairstream.lanes.array import Array, vector
from fairstream.lanes.functions import sqrt
from fairstream.lanes.hermitian import IdentityPlus
from fairstream.lanes.matrix import Matrix
from fairstream.lanes.orthogonal import range_basis
from fairstream.methods.detectors.ml import ml
from fairstream.model.network import Link
from fairstream.transmission.detection import Received, detector


def _whitening(link: Link, interference: bool) -> Matrix:
    """A filter with the range of V, behind which noise and interference are white."""
    basis = range_basis(link.V)
    if not interference and link.network.errors is None:
        return basis
    behind = link.network.link(link.k, behind=basis)
    B = behind.B if interference else IdentityPlus(behind.own_noise())
    return (B.forward(basis.H).H * vector(link.d, lambda l: sqrt(B.D_inverse[l]))).stored()


@detector(front=_whitening, is_joint=True)
def ml_whitened(received: Received, decided: Array) -> None:
    """`ml`, after whitening r with Vᴴ B V."""
    ml(received, decided)
