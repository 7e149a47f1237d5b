"""Confidence radii around a mean gain per period. `alpha` is the chance of error on one side."""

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
    """The radius for the mean of `gains` over both SKUs and periods.

    It is Student's t on the blocks' totals over SKUs, so whatever the SKUs share stays in the
    variance, with the corrections below. With `cap` it is for a lower bound alone.
    """
    skus, periods = gains.shape
    if (count := periods // block) < MIN_BLOCKS:
        return math.inf
    blocks = gains[:, periods - count * block :].reshape(skus, count, block).mean(axis=2)
    totals = blocks.sum(axis=0)
    kept = _capped(totals) if cap else totals
    error = math.sqrt(_variance(blocks, kept) / (count - 1) * _widening(kept))
    sampling = -float(special.stdtrit(count - 1, alpha)) * error
    unseen = _spike(blocks, exposures) * math.log(1 / alpha) / periods
    return (float((totals - kept).mean()) + math.hypot(sampling, unseen)) / skus


def _capped(totals: Floats) -> Floats:
    """The best tenth count only as much as the next best.

    That lowers the mean, but a few huge gains no longer pass for uncertainty.
    """
    return np.minimum(totals, np.sort(totals)[-1 - max(round(len(totals) * _CAPPED_SHARE), 1)])


def _variance(blocks: Floats, kept: Floats) -> float:
    """Few blocks can agree by luck, so it is at least what independent SKUs would give."""
    together, apart = blocks.sum(axis=0).var(), blocks.var(axis=1).sum()
    return max(together, apart) * (min(kept.var() / together, 1) if together > 0 else 1)


def _spike(blocks: Floats, exposures: Floats) -> float:
    """What one period of a rare spike would cost the cohort. `exposures` has it for each SKU.

    A few weeks can miss such a spike altogether, and a leaner policy then looks better than it is.
    The more the SKUs move together, the more of them it hits at once.
    """
    together, apart = blocks.sum(axis=0).var(), blocks.var(axis=1).sum()
    shared = max(together / apart, 1) if apart > 0 else len(blocks)
    own = min(math.sqrt(shared * float(exposures @ exposures)), float(exposures.sum()))
    return max(_OWN_SPIKE_WEIGHT * own, _COMMON_SPIKE_WEIGHT * float(exposures.sum()))


def _widening(series: Floats) -> float:
    """By how much lag-one correlation multiplies the variance of a mean."""
    centred = series - series.mean()
    if not (squares := float(centred @ centred)):
        return 1.0
    lagged = float(centred[1:] @ centred[:-1]) / squares
    # A short series understates its own correlation by about this much.
    correlation = min(max(lagged + (1 + 3 * lagged) / len(series), 0), _MAX_CORRELATION)
    return (1 + correlation) / (1 - correlation)
