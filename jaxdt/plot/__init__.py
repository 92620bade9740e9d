"""Pictures of fits, which need the ``plot`` extra.

Each function draws on the axes given, or on new ones, and returns them.
`overview` returns a figure.
"""

from ._coefficients import forest, loss, overview, path, replicates
from ._data import data
from ._distribution import distribution, npmle
from ._residuals import residuals
from ._tables import population, scan

__all__ = [
    "data",
    "distribution",
    "forest",
    "loss",
    "npmle",
    "overview",
    "path",
    "population",
    "replicates",
    "residuals",
    "scan",
]
