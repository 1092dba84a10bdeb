"""A proposed method: each transmitter weighs its own gain against a price on its leakage."""

import fairstream as fs
from fairstream import linalg as la


@fs.formula
def priced(user, *, price: float = 4.0):
    """U = the leading eigenvectors of own gain − price √P leakage, behind MMSE receivers."""

    def heard(j):
        return la.gram(user.to(j).H @ j.V)

    gain = heard(user) - price * la.sqrt(user.budget) * user.others(heard)
    return la.sqrt(user.budget / user.d) * la.eigenvectors(gain, user.d)
