"""Confidence radii around a mean gain per period. `alpha` is the chance of error on one side."""

import math

import numpy as np
from scipy import special

from invevolve.arrays import Floats

MIN_BLOCKS = 4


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


def of_total(gains: Floats, alpha: float, block: int) -> float:
    """For one look at the mean over SKUs and periods: Student's t on the cohort's whole blocks."""
    if (count := gains.shape[1] // block) < MIN_BLOCKS:
        return math.inf
    return float(
        block_t(gains[:, -count * block :].mean(axis=0, keepdims=True), alpha, block)[1][0]
    )
