"""Array types. Unless a field says otherwise, axis 0 is the SKU and axis 1 the day."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
