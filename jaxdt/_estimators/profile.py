"""The loss of one sample at points in the user's units."""

import numpy as np

from .._input.sample import Sample
from .._types import Floats
from .curvature import losses
from .frame import make_frame
from .search import search


class Profile:
    def __init__(self, sample: Sample) -> None:
        self._frame = make_frame([sample])

    @property
    def scale(self) -> float:
        """About the standard deviation of the residuals."""
        return float(self._frame.scale[0])

    def loss(self, points: Floats) -> Floats:
        """G_n at each row of `points`."""
        frame = self._frame
        return 2 * self.scale * losses(frame.batch(), frame.from_user(points, 0)[None])[0]

    def comparable(self, point: Floats) -> float:
        """The number of pairs that are comparable at `point`."""
        return float(self._frame.batch().comparable(self._frame.from_user(point[None]))[0])

    def minimum(self) -> Floats:
        """The Wilcoxon estimate."""
        frame = self._frame
        return frame.to_user(search(frame.batch(), frame.from_user(np.zeros((1, frame.p)))).beta)[0]
