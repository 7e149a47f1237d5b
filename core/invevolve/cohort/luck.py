"""Random numbers that depend on a name and a date alone, and so are the same in every replay."""

import zlib
from collections.abc import Sequence

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory


def luck(purpose: str, names: Sequence[str], history: SalesHistory) -> Floats:
    """A number between 0 and 1 for each name and period of sales, by SplitMix64's mixing."""
    keys = [zlib.crc32(f"{purpose}/{name}".encode(errors="replace")) for name in names]
    dates = history.calendar.dates(history.start, np.arange(history.periods)).astype(np.int64)
    bits = (np.array(keys, np.uint64)[:, None] << np.uint64(32)) + dates.astype(np.uint64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(32)) + 0.5) / 2**32
