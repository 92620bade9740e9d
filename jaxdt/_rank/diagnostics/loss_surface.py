"""The loss of one sample at points in the user's units."""

from ..._data.sample import Sample
from ..._runtime.out_of_memory import guarded
from ..._types import Floats
from ..minimisers.batch import losses
from ..problems import standardise_one
from .identification import count_pairs


class LossSurface:
    def __init__(self, sample: Sample) -> None:
        self._std = standardise_one(sample)

    @property
    def scale(self) -> float:
        """About the standard deviation of the residuals."""
        return float(self._std.scale[0])

    def loss(self, points: Floats) -> Floats:
        """G_n at each row of `points`."""
        batch, points = self._std.batch(), self._std.from_user(points, 0)[None]
        return (
            2
            * self.scale
            * self._std.pair_unit
            * guarded(lambda: losses(batch, points), batch.n)[0]
        )

    def comparable(self, point: Floats) -> float:
        """The number of pairs that are comparable at `point`."""
        weight = self._std.batch().comparable(self._std.from_user(point[None]))
        return float(count_pairs(self._std, 0, weight)[0])

    def minimum(self) -> Floats:
        """The Wilcoxon estimate."""
        std = self._std
        return std.to_user(guarded(std.minimum, std.n).beta)[0]
