"""A result can be copied and pickled, whatever `context` held."""

import copy
import math
import pickle
import sys
import threading
import types

import numpy as np
import pytest
from tables import TRIAL

import jaxdt


def fit(right, table=TRIAL, **context):
    return jaxdt.fit_formula(f"y ~ {right}", table, "L", "R", context=context, se=None)


def through_pickle(result):
    return pickle.loads(pickle.dumps(result))


class Calibration:
    """A function that cannot be pickled or copied."""

    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, values):
        return 2 * values


@pytest.mark.parametrize(
    ("right", "context"),
    [
        ("arm + np.exp(dose)", {"np": np}),
        ("arm + I(dose * math.pi)", {"math": math}),
        ("arm + twice(dose)", {"twice": lambda values: 2 * values}),
        ("arm + exp10(dose / 9)", {}),
        ("cr(dose, df=2, constraints='center')", {}),
        ("arm + I(dose - twice(dose).mean())", {"twice": Calibration()}),
    ],
)
def test_a_copy_predicts_as_the_original_does(right, context):
    result = fit(right, **context)
    for other in (copy.deepcopy(result), through_pickle(through_pickle(result))):
        np.testing.assert_allclose(other.predict(TRIAL[:3]), result.predict()[:3])


def test_what_the_formula_does_not_use_is_not_kept():
    crowded = fit("arm + dose", big=np.zeros(10**6), lock=threading.Lock(), sys=sys)
    assert len(pickle.dumps(crowded)) < len(pickle.dumps(fit("arm + dose"))) + 1000
    np.testing.assert_allclose(through_pickle(crowded).predict(TRIAL), crowded.predict())


def test_what_cannot_be_pickled_costs_only_new_predictions():
    result = fit("arm + twice(dose)", twice=Calibration())
    other = through_pickle(through_pickle(result))
    assert other.params.equals(result.params) and str(other.summary()) == str(result.summary())
    np.testing.assert_array_equal(other.predict(), result.predict())
    with pytest.raises(jaxdt.DataError, match=r"context \(twice\) could not be pickled.*columns"):
        other.predict(TRIAL)
    table = TRIAL.assign(twice=2 * TRIAL.dose)
    for works in (result, copy.deepcopy(result), through_pickle(fit("arm + twice", table))):
        np.testing.assert_allclose(works.predict(table), result.predict())


def test_a_result_loads_where_a_module_that_it_used_is_absent(monkeypatch):
    module = types.ModuleType("laboratory")
    module.gain = 2.0
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "laboratory", module)
        result = fit("arm + I(dose * laboratory.gain)", laboratory=module)
        stored = pickle.dumps(result)
    other = pickle.loads(stored)
    assert other.params.equals(result.params)
    with pytest.raises(jaxdt.DataError, match="No module named 'laboratory'"):
        other.predict(TRIAL)


def test_an_array_in_the_context_keeps_its_unit():
    u = pytest.importorskip("astropy.units")
    result, amounts = fit("mass", mass=TRIAL.dose.to_numpy() * u.g), np.array([0.5, 2.0])
    expected = fit("dose").predict({"dose": amounts})
    np.testing.assert_allclose(result.predict({"mass": 1000 * amounts * u.mg}), expected)
    lower = {"least": TRIAL.L.to_numpy() * 1000 * u.mg}
    table = {"y": TRIAL.y.to_numpy() * u.g, "dose": TRIAL.dose.to_numpy(), "R": TRIAL.R.to_numpy()}
    found = jaxdt.fit_formula("y ~ dose", table, "least", "R", context=lower, se=None)
    assert found.params.item() == pytest.approx(result.params.item())
