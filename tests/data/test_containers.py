"""What a column carries is kept: its unit, its mask and its precision."""

import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked
from scipy import sparse
from tables import LOWER, REGISTRY, SURVEY, TRIAL, UPPER, X, Y, assert_same, sample

import jaxdt
from jaxdt._data.from_arrays import given_sample, given_samples

CLEAN = given_sample(X[:, 1], Y, LOWER, UPPER)
MIXED = {
    "dose": X[:, 1],
    "y": Y * u.mJy,
    "L": (LOWER * u.mJy).to(u.Jy),
    "R": (UPPER * u.mJy).to(u.uJy),
}


@pytest.mark.parametrize("container", [dict, QTable, Table])
def test_limits_are_converted_to_the_responses_unit(container):
    table = container(MIXED)
    assert_same(sample("y ~ dose", table), CLEAN)
    assert_same(sample("y ~ dose", table, MIXED["L"], "2 * R / 2"), CLEAN)
    assert_same(given_sample(*(table[name] for name in MIXED)), CLEAN)
    assert (sample("y ~ dose", table, None, 0.005 * u.Jy).upper == 5).all()


def test_units_in_the_other_functions():
    x, *windows = MIXED.values()
    converted, plain = jaxdt.npmle(*windows), jaxdt.npmle(Y, LOWER, UPPER)
    np.testing.assert_allclose(converted.mass, plain.mass)
    assert converted.cdf(0.001 * u.Jy) == pytest.approx(plain.cdf(1))
    assert_same(given_samples(x[None], [list(windows[0])], *windows[1:])[0], CLEAN)


def test_units_within_the_left_side():
    table = {"far": (Y + 9) * u.km, "near": (X[:, 0] * 1000) * u.m, "dose": X[:, 1]}
    np.testing.assert_allclose(sample("far - near ~ dose", table, None, None).y, Y + 9 - X[:, 0])
    survey = {
        "mag": SURVEY.mag.values * u.ABmag,
        "DM": SURVEY.DM.values * u.mag,
        "z": SURVEY.z.values,
    }
    assert_same(sample("mag - DM ~ z", survey, 16, 19.5), sample("mag - DM ~ z", SURVEY, 16, 19.5))
    with pytest.raises(jaxdt.DataError, match="mixes far, in km, with near, in m"):
        sample("dose ~ I(far - near)", table, None, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"L": LOWER * u.s}, "is in 's' where 'mJy' is needed"), ({"y": Y}, "y has no unit")],
)
def test_units_that_cannot_be_reconciled_are_refused(change, message):
    for call in (lambda t: sample("y ~ dose", t), lambda t: jaxdt.fit(*t.values())):
        with pytest.raises(jaxdt.DataError, match=message):
            call(MIXED | change)


def test_astropy_times():
    table = QTable(
        {name: Time(REGISTRY[name].to_numpy(), scale="tai") for name in ("birth", "diagnosis")}
    )
    table["x"], table["age"] = X[:, 1], table["diagnosis"] - table["birth"]
    for left in ("diagnosis - birth", "age"):
        found = sample(f"{left} ~ x", table, None, None)
        np.testing.assert_allclose(found.y, (REGISTRY.diagnosis - REGISTRY.birth).dt.days)


HIDDEN = np.arange(100) == 6
MASKS = {
    "numpy": lambda v: np.ma.array(v, mask=HIDDEN),
    "astropy array": lambda v: Masked(v, HIDDEN),
    "astropy column": lambda v: MaskedColumn(v, mask=HIDDEN),
    "list": lambda v: list(np.ma.array(v, mask=HIDDEN)),
    "arrow": lambda v: pa.array(v, mask=HIDDEN),
    "polars": lambda v: pl.Series(pa.array(v, mask=HIDDEN)),
    "nullable": lambda v: pd.Series(v).convert_dtypes().mask(HIDDEN),
    "objects": lambda v: pd.Series(v, dtype=object).mask(HIDDEN, pd.NA),
}


@pytest.mark.parametrize("kind", MASKS)
@pytest.mark.parametrize(
    "values",
    [X[:, 1], np.arange(100), X[:, 0] == 1, TRIAL.arm.to_numpy(str)],
    ids=["float", "int", "bool", "text"],
)
def test_a_masked_value_is_missing(kind, values):
    columns = {"y": Y, "L": LOWER, "R": UPPER}
    with pytest.warns(jaxdt.DataWarning, match=r"Dropped 1 of 100 .* row 6\."):
        found = sample("y ~ x", columns | {"x": MASKS[kind](values)})
    assert_same(found, sample("y ~ x", pd.DataFrame(columns | {"x": values}).drop(6)))
    if values.dtype.kind != "U":
        with pytest.raises(jaxdt.DataError, match="NaN in row 6"):
            jaxdt.fit(MASKS[kind](values), Y)


def test_masks_inside_other_containers():
    masked = np.ma.array(X, mask=np.c_[HIDDEN, ~HIDDEN & HIDDEN])
    records = np.ma.array(pd.DataFrame(X, columns=["a", "b"]).to_records(index=False))
    records["a"][6] = np.ma.masked
    for covariates in (list(masked), records, Masked(X * u.m, masked.mask), Table(masked)):
        with pytest.raises(jaxdt.DataError, match="NaN in row 6"):
            jaxdt.fit(covariates, Y)
    with pytest.raises(jaxdt.DataError, match="NaN or infinite weights"):
        jaxdt.fit(X, Y, perturbations=Masked(np.ones((2, 100)), [HIDDEN, HIDDEN]))


@pytest.mark.parametrize(
    "convert",
    [
        lambda v: v.astype(">f8"),
        lambda v: v[:, None],
        lambda v: [decimal.Decimal(each) for each in v],
        lambda v: pd.arrays.SparseArray(v),
        lambda v: pa.chunked_array([v[:9], v[9:]]),
    ],
)
def test_other_containers_of_numbers(convert):
    columns = dict(
        zip(("dose", "y", "L", "R"), map(convert, (X[:, 1], Y, LOWER, UPPER)), strict=True)
    )
    assert_same(sample("y ~ dose", columns), CLEAN)
    assert_same(given_sample(*columns.values()), CLEAN)


def test_a_sparse_matrix_and_a_matrix_column():
    np.testing.assert_array_equal(given_sample(sparse.csr_array(X), Y, None, None).X, X)
    table = Table({"y": Y, "m": X, "dose": X[:, 1]})
    assert sample("y ~ dose", table, None, None).names == ("dose",)
    with pytest.raises(jaxdt.DataError, match="several values in each row"):
        sample("y ~ m", table, None, None)


def test_numbered_categories_in_an_array_fit_are_pointed_out():
    with pytest.warns(jaxdt.DataWarning, match="site is categorical"):
        given_sample(pd.DataFrame({"site": pd.Categorical(np.arange(100) % 3)}), Y, None, None)


@pytest.mark.slow
def test_a_seed_may_be_a_key_or_a_generator():
    def draws(seed):
        return jaxdt.fit(X, Y, LOWER, UPPER, n_resamples=3, seed=seed).replicates.tolist()

    typed, keys = draws(jax.random.key(7)), jax.random.split(jax.random.key(7))
    assert typed == draws(jax.random.PRNGKey(7)) != draws(jax.random.key(8))
    assert draws(np.random.default_rng(7)) == draws(7) == draws(jnp.array(7))
    twice = [np.array([part, part]) for part in (X, Y, LOWER, UPPER)]
    for given in (keys, jax.random.key_data(keys), list(keys)):
        batch = jaxdt.fit_batch(*twice, n_resamples=3, seed=given)
        np.testing.assert_allclose(batch.replicates[1], draws(keys[1]), atol=1e-9)
    with pytest.raises(ValueError, match="2 keys"):
        draws(keys)
    for use in (
        lambda seed: jaxdt.fit_batch(*twice, n_resamples=3, seed=seed).replicates,
        lambda seed: jaxdt.simulate(50, seed=seed)[1],
        lambda seed: jaxdt.npmle(Y).bands(at=0, n_resamples=9, seed=seed),
        lambda seed: jaxdt.tau_test(X[:, 1], Y, n_resamples=9, seed=seed).null_distribution,
        lambda seed: jaxdt.study(100, estimators="naive", n_datasets=2, se=None, seed=seed)["bias"],
    ):
        first = use(jax.random.key(1))
        np.testing.assert_array_equal(first, use(jax.random.PRNGKey(1)))
        assert not np.array_equal(first, use(np.random.default_rng(2)))
