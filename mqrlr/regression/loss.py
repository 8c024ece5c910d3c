"""The loss that every fit minimises and every score is built on."""

from mqrlr.core.numerics.arrays import Floats


def pinball_loss(residual: Floats, level: Floats) -> Floats:
    """(y - q) (alpha - [y < q]), element by element, from the `residual` y - q."""
    return residual * (level - (residual < 0))
