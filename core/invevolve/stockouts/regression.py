"""The censored Poisson GLM, fitted by expectation-maximisation.

Weekday and feature effects are common to all SKUs. Each SKU has a scale of its own in every block
of periods, which takes the place of the paper's product scale and department effects.
"""

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.stockouts.tail import censored_moments

_STEPS = 5
# The prior standard deviation of an effect, per standard deviation of its covariate.
_EFFECT = 0.3
_TINY = 1e-9


def fit_slopes(
    sales: Floats,
    censored: Flags,
    guess: Floats,
    active: Flags,
    covariates: Floats,
    excess: Floats,
    block: int,
) -> Floats:
    """A slope of log demand for each of `covariates`, which is shaped (SKU, day, covariate).

    `guess` is a first estimate of demand, and `excess` each SKU's variance beyond Poisson.
    """
    excess = np.broadcast_to(excess[:, None], sales.shape)
    sales, censored, demand, active, x, excess = (
        _in_blocks(table, block) for table in (sales, censored, guess, active, covariates, excess)
    )
    x = _centred(x, active.astype(float)) * active[..., None]
    spread = np.sqrt((x**2).sum(axis=(0, 1)) / max(active.sum(), 1))
    per_spread = np.where(spread > _TINY, 1 / np.maximum(spread, _TINY), 0)
    x *= per_spread
    slopes, prior = np.zeros(x.shape[2]), np.eye(x.shape[2]) / _EFFECT**2
    for step in range(_STEPS):
        multiplier = np.exp(np.clip(x @ slopes, -5, 5)) * active
        scale = demand.sum(axis=1) / np.maximum(multiplier.sum(axis=1), _TINY)
        mean = multiplier * scale[:, None]
        if step:
            demand[censored] = censored_moments(sales[censored], mean[censored], excess[censored])[
                0
            ]
        # Without this weight, the largest SKU would set the effects for all.
        weight = 1 / (1 + excess * scale[:, None])
        within = _centred(x, mean).reshape(-1, len(slopes))
        information = within.T @ (within * (weight * mean).reshape(-1, 1)) + prior
        score = (weight * (demand - mean)).ravel() @ within - prior @ slopes
        slopes += np.clip(np.linalg.solve(information, score), -0.5, 0.5)
    return slopes * per_spread


def _in_blocks(table: Floats | Flags, block: int) -> np.ndarray:
    """A row per SKU and block. The oldest block is padded with days that do not count."""
    padding = [(0, 0), (-table.shape[1] % block, 0), *[(0, 0)] * (table.ndim - 2)]
    return np.pad(table, padding).reshape(-1, block, *table.shape[2:])


def _centred(x: Floats, weights: Floats) -> Floats:
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
    return x - shares[:, None] @ x
