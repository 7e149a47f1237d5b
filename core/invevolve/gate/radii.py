"""Confidence radii around a mean daily gain. `alpha` is always the chance of error on one side."""

import math

import numpy as np
from scipy import special

from invevolve.arrays import Floats

MIN_BLOCKS = 4
# These were set by simulation; benchmarks/calibration checks them.
_MAX_CORRELATION = 0.5
_OWN_SPIKE_WEIGHT, _COMMON_SPIKE_WEIGHT = 1.0, 0.5
_CAPPED_SHARE = 0.1


def hoeffding(gains: Floats, alpha: float, bound: float | None) -> tuple[Floats, Floats]:
    """Per row, the mean and B * sqrt(2 log(2N/δ) / m), with alpha = δ/2N.

    >>> hoeffding(np.zeros((1, 100)), alpha=0.05 / (2 * 125), bound=10)[1].round(3)
    array([4.127])
    """
    limit = np.abs(gains).max(axis=1) if bound is None else np.full(len(gains), float(bound))
    return gains.mean(axis=1), limit * math.sqrt(2 * math.log(1 / alpha) / gains.shape[1])


def block_t(gains: Floats, alpha: float, block: int) -> tuple[Floats, Floats]:
    """Per row, the mean of block means and its Student-t radius. The last block may be short.

    >>> mean, radius = block_t(np.repeat([[1.0, 2.0, 3.0]], 7, axis=1), alpha=0.025, block=7)
    >>> mean, radius.round(3)
    (array([2.]), array([2.484]))
    """
    edges = np.arange(0, gains.shape[1], block)
    means = np.add.reduceat(gains, edges, axis=1) / np.diff([*edges, gains.shape[1]])
    if len(edges) < 2:
        return means.mean(axis=1), np.full(len(gains), np.inf)
    error = means.std(axis=1, ddof=1) / math.sqrt(len(edges))
    return means.mean(axis=1), -special.stdtrit(len(edges) - 1, alpha) * error


def pooled(gains: Floats, exposures: Floats, alpha: float, block: int, cap: bool = False) -> float:
    """The radius for the mean of `gains` over both SKUs and days.

    SKUs are summed before any variance is taken, so whatever they share stays in it. The days are
    then cut into blocks, and the error widened by the correlation left between those. Last, a few
    weeks can miss a rare spike altogether, and a leaner policy then looks better than it is:
    `exposures` holds what one such day would cost each SKU, and the radius allows for those unseen.

    With `cap` it is for a lower bound alone. The best tenth of the blocks then count only as much
    as the next best: that lowers the mean, but a few huge gains no longer pass for uncertainty.
    """
    skus, days = gains.shape
    count = days // block
    if count < MIN_BLOCKS:
        return math.inf
    blocks = gains[:, days - count * block :].reshape(skus, count, block).mean(axis=2)
    totals = blocks.sum(axis=0)
    together, apart = totals.var(), blocks.var(axis=1).sum()
    shared = max(together / apart, 1) if apart > 0 else skus
    kept = (
        np.minimum(totals, np.sort(totals)[-1 - max(round(count * _CAPPED_SHARE), 1)])
        if cap
        else totals
    )
    # Few blocks can agree by luck, so the variance is at least what independent SKUs would give.
    variance = max(together, apart) * (min(kept.var() / together, 1) if together > 0 else 1)
    error = math.sqrt(variance / (count - 1) * _widening(kept))
    sampling = -float(special.stdtrit(count - 1, alpha)) * error
    own = min(math.sqrt(shared * float(exposures @ exposures)), float(exposures.sum()))
    spike = max(_OWN_SPIKE_WEIGHT * own, _COMMON_SPIKE_WEIGHT * float(exposures.sum()))
    radius = math.hypot(sampling, spike * math.log(1 / alpha) / days)
    return (float((totals - kept).mean()) + radius) / skus


def _widening(series: Floats) -> float:
    """By how much lag-one correlation multiplies the variance of a mean."""
    centred = series - series.mean()
    if not (squares := float(centred @ centred)):
        return 1.0
    lagged = float(centred[1:] @ centred[:-1]) / squares
    # A short series understates its own correlation by about this much.
    correlation = min(max(lagged + (1 + 3 * lagged) / len(series), 0), _MAX_CORRELATION)
    return (1 + correlation) / (1 - correlation)
