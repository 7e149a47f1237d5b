"""What a day's demand was, given only that it was at least the sales."""

import numpy as np

from invevolve.arrays import Floats

_POISSON = 1e-7
_NEGLIGIBLE = 1e-200


def censored_moments(sales: Floats, mean: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """E[D | D ≥ sales] and E[D² | D ≥ sales], for a negative binomial D.

    D's variance is `mean + excess * mean**2`. With no excess this is the paper's Poisson case:

    >>> first, _ = censored_moments(np.array([0.0, 1, 5]), np.full(3, 2.0), np.zeros(3))
    >>> first.round(3)
    array([2.   , 2.313, 5.427])
    """
    from scipy.special import betainc

    size = 1 / np.maximum(excess, _POISSON)
    odds = mean / (mean + size)

    def tail(shift: int) -> Floats:
        """Weighting by D, or by D(D − 1), gives a shifted negative binomial of a larger size."""
        least = sales - shift
        return np.where(least > 0, betainc(np.maximum(least, 1e-12), size + shift, odds), 1.0)

    chance = tail(0)
    possible = chance > _NEGLIGIBLE
    chance = np.maximum(chance, _NEGLIGIBLE)
    first = np.maximum(mean * tail(1) / chance * possible, sales)
    second = mean**2 * (1 + 1 / size) * tail(2) / chance * possible + first
    return first, np.where(possible, np.maximum(second, first**2), sales**2)
