import numpy as np
import pytest
import reference
from tables import TRIAL, two_populations

import jaxdt

DATA = reference.sample(100, 2, 0)


def test_the_loss_curve_is_the_loss_and_marks_the_rival():
    data = two_populations()
    with pytest.warns(jaxdt.IdentificationWarning):
        result = jaxdt.fit(*data, se=None)
    curve, estimate, rival = jaxdt.plot.loss(result)[0].lines
    for beta, height in [*curve.get_xydata()[::20], *estimate.get_xydata(), *rival.get_xydata()]:
        assert height == pytest.approx(reference.loss(beta, *data))
    assert curve.axes.get_xlabel() == "coefficient of x1"
    assert rival.get_xdata() == result.rivals.iloc[0, 0]


def test_the_data_plot_shows_limits_responses_and_the_median():
    result = jaxdt.fit(DATA[0] + np.random.default_rng(0).normal(size=(100, 2)), *DATA[1:], se=None)
    ax = jaxdt.plot.data(result)
    upper, lower, seen, trend = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal([seen, lower, upper], DATA[1:])
    np.testing.assert_allclose(trend, np.sort(result.predict())[[0, -1]])
    assert ax.get_xlabel() == "linear predictor"
    with pytest.raises(ValueError, match="needs replicates"):
        jaxdt.plot.replicates(result)


@pytest.mark.filterwarnings("ignore:The windows leave")
def test_a_factor_gets_a_strip_and_a_median_for_each_level():
    table = TRIAL.assign(site=np.array(["west", "east", "north"])[np.arange(100) % 3])
    result = jaxdt.fit_formula("y ~ site", table, "L", "R", se=None)
    ax, levels = jaxdt.plot.data(result), ["east", "north", "west"]
    assert [label.get_text() for label in ax.get_xticklabels()] == levels and len(ax.lines) == 3
    places = ax.lines[2].get_xdata()
    assert len(set(places)) == 100 and [levels[round(x)] for x in places] == table.site.tolist()
    medians = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(medians[:, 0, 1], result.predict({"site": levels}))
    np.testing.assert_allclose(medians[:, :, 0].mean(1), [0, 1, 2], atol=1e-12)


@pytest.mark.parametrize("formula", ["y ~ dose + I(dose**2)", "y ~ poly(dose, 2)", None])
def test_a_polynomial_is_a_curve_over_its_column(formula):
    if formula:
        result = jaxdt.fit_formula(formula, TRIAL, "L", "R", se=None)
    else:
        result = jaxdt.fit(np.c_[TRIAL.dose, TRIAL.dose**2], *DATA[1:], se=None)
    *_, seen, curve = jaxdt.plot.data(result).lines
    np.testing.assert_array_equal(seen.get_xdata(), TRIAL.dose)
    x = curve.get_xdata()
    expected = result.predict({"dose": x} if formula else np.c_[x, x**2])
    np.testing.assert_allclose(curve.get_ydata(), expected)
    assert len(x) >= 100 and (np.diff(x) > 0).all()


def test_a_column_and_a_factor_give_a_curve_for_each_level():
    result = jaxdt.fit_formula("y ~ dose + arm", TRIAL, "L", "R", se=None)
    curves = {line.get_label(): line for line in jaxdt.plot.data(result).lines}
    for level in ("control", "new"):
        x, y = curves[f"arm = {level}"].get_data()
        np.testing.assert_allclose(y, result.predict({"dose": x, "arm": level}))


def test_a_forest_shows_each_fit_on_the_rows_of_its_own_coefficients():
    both = jaxdt.fit_formula("y ~ arm + dose", TRIAL, "L", "R", n_resamples=60)
    ax = jaxdt.plot.forest({"both": both, "known": {"dose": 0.6}}, alpha=0.1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["arm: new", "dose"]
    _, fitted, known = ax.lines
    np.testing.assert_allclose(fitted.get_xdata(), both.params)
    assert (known.get_xdata().item(), round(known.get_ydata().item())) == (0.6, 1)
    (bars,) = ax.collections
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0], both.conf_int(0.1))


def test_the_histograms_hold_the_replicates_and_the_interval():
    result = jaxdt.fit(*DATA, n_resamples=60)
    for ax, (low, high) in zip(
        jaxdt.plot.replicates(result), result.conf_int().values, strict=True
    ):
        *bars, band = ax.patches
        assert ax.get_xlabel().startswith("coefficient of x")
        assert sum(bar.get_height() for bar in bars) == 60
        assert (band.get_x(), band.get_width()) == pytest.approx((low, high - low))


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_a_column_may_be_named_self():
    table = TRIAL.rename(columns={"dose": "self"})
    curved = jaxdt.fit_formula("y ~ self + I(self**2)", table, "L", "R", se=None)
    x, y = jaxdt.plot.data(curved).lines[-1].get_data()
    np.testing.assert_allclose(y, curved.predict({"self": x}))
    table = TRIAL.rename(columns={"arm": "self"})
    stratified = jaxdt.fit_formula("y ~ dose", table, "L", "R", strata="self", se=None)
    assert "self = new" in jaxdt.plot.data(stratified).get_legend_handles_labels()[1]


@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_the_data_plot_shades_the_intervals_of_the_predictions():
    def drawn(formula, **options):
        result = jaxdt.fit_formula(formula, TRIAL, "L", "R", se="sandwich", **options)
        ax = jaxdt.plot.data(result, alpha=0.2)
        assert ax.get_legend_handles_labels()[1].count("80% confidence interval") == 1
        assert not jaxdt.plot.data(result, alpha=None).patches
        return ax, lambda new: result.predict_interval(new, alpha=0.2)[["low", "high"]].to_numpy()

    ax, ends = drawn("y ~ arm")
    bars = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in ax.patches]
    np.testing.assert_allclose(bars, ends({"arm": ["control", "new"]}))
    for ax, ends in drawn("y ~ dose + arm"), drawn("y ~ dose", strata="arm"):
        for band, level in zip(ax.collections, ["control", "new"], strict=True):
            x, y = band.get_paths()[0].vertices.T
            expected = ends({"dose": x, "arm": level}).clip(*ax.get_ylim())
            assert np.isclose(y[:, None], expected).any(1).all() and np.ptp(y[x == x[0]]) > 0
    ax, ends = drawn("y ~ dose + L")
    bars = np.array(ax.collections[0].get_segments())[:, None, :, 1]
    assert np.isclose(bars, ends(None).clip(*ax.get_ylim())).all(2).any(1).all()
