"""CR2's inflation of residuals, and Satterthwaite's degrees of freedom for it."""

from collections.abc import Iterable

import numpy as np

from spillover.base.arrays import Floats


def inflation(shares: Floats) -> Floats:
    """A set with all the weight has no residual to inflate."""
    return np.where(shares < 1 - 1e-12, 1 - shares, 1.0) ** -0.5


def satterthwaite(means: Iterable[tuple[Floats, Floats]]) -> Floats:
    """(tr G)² / ‖G‖² for sums of `means`, each with its slopes (rows,) and shares h (rows, sets).

    G is the covariance of the sets' scores if every set's residual mean has the same variance. Each
    mean adds A R R′ A to it, with R = I − 1h′ and A = diag(slope h / √(1 − h)). Means over the same
    sets then share their degrees of freedom, and means over separate ones add theirs.
    """
    parts = [_Covariance(slopes, shares) for slopes, shares in means]
    trace = sum(part.diagonal.sum(axis=-1) for part in parts)
    norm = np.asarray(sum(one.inner(other) for one in parts for other in parts))
    return np.divide(trace**2, norm, out=np.full(len(norm), np.nan), where=norm > 1e-300)


class _Covariance:
    """diag(a²) + a c′ + c a′, with c = a (Σh²/2 − h): no sets-by-sets matrix is ever formed."""

    def __init__(self, slopes: Floats, shares: Floats) -> None:
        self.a = np.abs(slopes)[:, None] * shares * inflation(shares)
        self.c = self.a * ((shares**2).sum(axis=-1, keepdims=True) / 2 - shares)
        self.diagonal = self.a**2 + 2 * self.a * self.c

    def inner(self, other: "_Covariance") -> Floats:
        def dot(x: Floats, y: Floats) -> Floats:
            return (x * y).sum(axis=-1)

        crossed = dot(self.a, other.a) * dot(self.c, other.c)
        crossed += dot(self.a, other.c) * dot(self.c, other.a)
        low_rank = 2 * crossed - 4 * dot(self.a * self.c, other.a * other.c)
        return dot(self.diagonal, other.diagonal) + low_rank
