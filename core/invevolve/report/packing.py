"""A table per SKU, packed so that a page of 10,000 SKUs opens only the one being looked at."""

import base64
import gzip
from collections.abc import Mapping
from typing import Any

import numpy as np

from invevolve.arrays import Floats

_SKUS_PER_CHUNK = 100


def packed(tables: Mapping[str, Floats]) -> dict[str, Any]:
    """Each table has a row per SKU, and may hold NaN. `unpack` in the page's script reads them."""
    count = len(next(iter(tables.values())))
    chunks = (
        np.hstack([table[start : start + _SKUS_PER_CHUNK] for table in tables.values()])
        for start in range(0, count, _SKUS_PER_CHUNK)
    )
    return {
        "widths": [[name, table.shape[1]] for name, table in tables.items()],
        "skusPerChunk": _SKUS_PER_CHUNK,
        "chunks": [
            base64.b64encode(gzip.compress(chunk.astype("<f4").tobytes(), 4, mtime=0)).decode()
            for chunk in chunks
        ],
    }


def coarse(table: Floats) -> Floats:
    """To three digits or so, which is all that a chart shows, and packs to half the size."""
    mantissa, exponent = np.frexp(table)
    return np.ldexp(np.round(mantissa * 2048) / 2048, exponent)
