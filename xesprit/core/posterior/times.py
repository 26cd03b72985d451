"""The times that the posterior speaks of."""

import numpy as np

from xesprit.core.model import HORIZONS

# In lengths of the data: the horizons, more times between them for a background to follow, and the limit.
TIMES = np.union1d(HORIZONS, [1.32, 1.41, 1.62, 1.87, 2.19, 2.7, 3.4, 4.9, 7.7, 16, np.inf])
