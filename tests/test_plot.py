import numpy as np
import pytest
import reference
from test_fit import two_populations

import jaxdt

DATA = reference.sample(100, 2, 0)


def test_the_loss_curve_is_the_loss_and_marks_the_rival():
    data = two_populations()
    with pytest.warns(jaxdt.IdentificationWarning):
        result = jaxdt.fit(*data, se=None)
    curve, estimate, rival = jaxdt.plot.loss(result)[0].lines
    for beta, height in [*curve.get_xydata()[::20], *estimate.get_xydata(), *rival.get_xydata()]:
        assert height == pytest.approx(reference.loss(beta, *data))
    assert rival.get_xdata() == result.rivals.iloc[0, 0]


def test_the_data_plot_shows_limits_responses_and_the_median():
    result = jaxdt.fit(*DATA, se=None)
    upper, lower, seen, trend = (line.get_ydata() for line in jaxdt.plot.data(result).lines)
    np.testing.assert_array_equal([seen, lower, upper], DATA[1:])
    np.testing.assert_allclose(trend, np.sort(result.predict())[[0, -1]])
    with pytest.raises(ValueError, match="needs replicates"):
        jaxdt.plot.replicates(result)


def test_the_histograms_hold_the_replicates_and_the_interval():
    result = jaxdt.fit(*DATA, n_resamples=60)
    for ax, (low, high) in zip(
        jaxdt.plot.replicates(result), result.conf_int().values, strict=True
    ):
        *bars, band = ax.patches
        assert sum(bar.get_height() for bar in bars) == 60
        assert (band.get_x(), band.get_width()) == pytest.approx((low, high - low))
