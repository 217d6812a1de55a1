"""What every model in the catalogue must do. A new entry is tested here with no edit."""

import json
import math
import pickle
from functools import cache

import numpy as np
import pytest

from engine.estimation.fit import fit
from engine.estimation.result import Fit
from engine.models.base import Filters
from engine.models.catalogue import MODELS, model_named
from tests.engine.models.garch.helpers import KEY, one_row, stock_like

FITTED, ROW = 1200, np.array([0])
RETURNS = stock_like()
VARIANTS = [
    "garch(p=2,q=2,dist=ged)",
    "gjr(dist=skew-t)",
    "ewma(decay=0.94,dist=t)",
    "ms-garch(weights=logistic)",
]
pytestmark = pytest.mark.parametrize("spec", [*MODELS, *VARIANTS])


@cache
def fitted(spec):
    model = model_named(spec)
    result = fit(model, RETURNS[:FITTED])
    assert result.converged, result.reason
    return model, result, result.vector(model)


def test_its_fit_is_admissible_and_survives_json_and_a_worker_process(spec):
    model, result, params = fitted(spec)
    assert (model.check_params(params), result.n) == ("", FITTED)
    assert set(result.std_errors) == set(result.params)
    read = Fit.from_json(json.loads(json.dumps(result.to_json(), allow_nan=False)))
    assert read.vector().tobytes() == params.tobytes()
    copy = pickle.loads(pickle.dumps(model))
    assert copy.filter(params, RETURNS, KEY).loglik == model.filter(params, RETURNS, KEY).loglik


def test_its_residuals_have_about_unit_variance(spec):
    model, _, params = fitted(spec)
    variance = model.filter(params, RETURNS[:FITTED], KEY).variance
    assert np.std(RETURNS[:FITTED] / np.sqrt(variance[:-1])) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("scale", [1e-4, 100])
def test_its_fit_does_not_depend_on_the_scale(spec, scale):
    model, result, params = fitted(spec)
    scaled = fit(model, scale * RETURNS[:FITTED], errors=False)
    assert scaled.converged
    if model.family == "sv":
        shifted = {
            name: x + 2 * math.log(scale) * name.startswith("level") for name, x in result.params.items()
        }
        assert scaled.params == pytest.approx(shifted, rel=1e-5)
    else:
        variance = model.filter(scaled.vector(model), scale * RETURNS, KEY).variance / scale**2
        np.testing.assert_allclose(variance, model.filter(params, RETURNS, KEY).variance, rtol=1e-4)
    if result.method == "ml":
        assert scaled.loglik + FITTED * math.log(scale) == pytest.approx(result.loglik, abs=1e-4)


def test_streaming_among_other_symbols_equals_the_batch_filter(spec):
    model, _, params = fitted(spec)
    returns = RETURNS[: FITTED + 40].copy()
    returns[FITTED + 5 : FITTED + 8] = np.nan
    state = model.filter(params, returns[:FITTED], KEY).state
    filters = Filters(np.tile(params, (11, 1)), np.tile(state, (11, 1)), np.arange(11, dtype=np.uint64))
    row, rows, idle = int(KEY), np.array([9, 0, 3, 1, 10, 2, 4, 6, 7, 8]), 5
    batch = model.filter(params, returns, KEY)
    for step in range(FITTED, len(returns)):
        assert model.expected_variance(filters, np.array([row]), 1)[0, 0] == pytest.approx(
            batch.variance[step], rel=1e-5
        )
        model.step(
            filters, rows, np.where(rows == row, returns[step], 0.003 * rows), np.full(len(rows), step)
        )
    np.testing.assert_array_equal(filters.state[row], batch.state)
    np.testing.assert_array_equal(filters.state[idle], state)


def test_a_forecast_uses_only_the_past(spec):
    model, _, params = fitted(spec)
    whole, part = (model.filter(params, each, KEY).variance for each in (RETURNS, RETURNS[:1300]))
    np.testing.assert_array_equal(part, whole[:1301])


def test_missing_returns_at_the_start_and_in_the_middle_give_no_nan(spec):
    model, returns = model_named(spec), RETURNS[:FITTED].copy()
    returns[:30], returns[600:620], returns[800] = np.nan, np.nan, np.inf
    result = fit(model, returns, errors=False)
    assert (result.converged, result.n) == (True, FITTED - 51)
    returns[800] = np.nan
    found = model.filter(result.vector(model), returns, KEY)
    assert math.isfinite(found.loglik)
    assert 0.02 < found.variance.min() / RETURNS.var() <= found.variance.max() / RETURNS.var() < 50


@pytest.mark.parametrize("sigmas", [-20, 20])
def test_it_survives_a_twenty_sigma_return(spec, sigmas):
    model, _, params = fitted(spec)
    returns, calm = RETURNS.copy(), model.filter(params, RETURNS, KEY).variance
    returns[FITTED] = sigmas * math.sqrt(calm[FITTED])
    found = model.filter(params, returns, KEY)
    assert math.isfinite(found.loglik)
    assert 0.01 < (found.variance / calm).min() <= (found.variance / calm).max() < 1e4
    assert found.variance[FITTED + 1] > calm[FITTED + 1] or sigmas > 0 or not model.conditional


def test_simulation_is_repeatable_leaves_the_state_alone_and_has_the_expected_variance(spec):
    model, _, params = fitted(spec)
    filters = one_row(params, model.filter(params, RETURNS[:FITTED], KEY).state)
    rng, state = np.random.default_rng(3), filters.state.copy()
    errors = model.errors.quantile((np.arange(4000) + 0.5) / 4000, *model.shape(params))
    shocks = np.array([rng.permutation(errors / errors.std()) for _ in range(8)])
    paths, expected = model.simulate(filters, 0, shocks, KEY), model.expected_variance(filters, ROW, 8)[0]
    np.testing.assert_array_equal(paths, model.simulate(filters, 0, shocks, KEY))
    np.testing.assert_array_equal(filters.state, state)
    assert np.mean(paths**2) == pytest.approx(expected.mean(), rel=0.05)
    if (mixture := model.mixture(filters, ROW)) is not None:
        assert mixture.weights.sum() == pytest.approx(1, abs=1e-4)
        assert (mixture.weights * mixture.scales**2).sum() == pytest.approx(expected[0], rel=0.02)


def test_it_takes_an_empty_list_of_rows(spec):
    model, _, params = fitted(spec)
    filters, none = one_row(params, model.filter(params, RETURNS[:0], KEY).state), np.empty(0, np.int64)
    model.step(filters, none, np.empty(0), none)
    assert model.expected_variance(filters, none, 3).shape == (0, 3)


ODD = {
    "empty": [],
    "all missing": [np.nan] * 600,
    "flat": [0.0] * 600,
    "steady rise": [0.01] * 600,
    "thirty days": RETURNS[:30],
    "huge": 1e200 * RETURNS,
    "one move": np.eye(600)[300],
    "thinly traded": RETURNS[:600] * (np.arange(600) % 20 == 0),
}


@pytest.mark.parametrize("name", ODD)
def test_a_fit_that_cannot_be_trusted_says_so(spec, name):
    model = model_named(spec)
    result = fit(model, ODD[name])
    json.dumps(result.to_json(), allow_nan=False)
    if model.conditional or name not in ("one move", "thinly traded"):
        assert not result.converged
        assert result.reason
