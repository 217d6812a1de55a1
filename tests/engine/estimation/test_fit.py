import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base.errors import InputError
from engine.estimation.fit import fit
from engine.estimation.fit_report import FitReportJob, FitRequest
from engine.estimation.result import Fit
from engine.models.catalogue import MODELS, model_named
from tests.engine.models.garch.helpers import KEY, garch_returns, simulated, stock_like

FAMILY = [name for name, home in MODELS.items() if ".garch." in home]


def awkward(rng):
    """A short series with some of what real ones have: no clustering, ticks, halts, gaps and collapses."""
    returns = 0.02 * rng.standard_t(rng.choice([1.5, 4, 100]), rng.integers(250, 700))
    returns *= np.exp(rng.choice([0, 0.05, 0.3]) * rng.normal(size=len(returns)).cumsum() / 4)
    if rng.random() < 0.3:
        returns = np.round(returns, 2)
    for fill in (0.0, np.nan):
        start = rng.integers(len(returns))
        returns[start : start + rng.choice([0, 0, 5, 100])] = fill
    returns[rng.choice([0, 100, -1])] += rng.choice([0, 0, -2.3, 4.6])
    return returns


@given(st.integers(0, 10**6), st.sampled_from(FAMILY), st.sampled_from(["zero", "constant"]))
def test_awkward_series_never_raise_and_a_trusted_fit_forecasts_sanely(seed, name, mean):
    rng = np.random.default_rng(seed)
    model, returns = (
        model_named(name, "t" if name == "score-t" else rng.choice(["normal", "t"])),
        awkward(rng),
    )
    result = fit(model, returns, mean=mean)
    assert result.converged or result.reason
    if result.converged:
        assert model.check_params(result.vector(model)) == ""
        forecast = model.filter(result.vector(model), returns, KEY).variance[-1]
        assert 1e-4 < forecast / np.nanmean(returns**2) < 1e4


def test_an_estimate_on_a_boundary_is_usable_and_says_so():
    returns = np.tile([1.0, -0.1, 0.1, -1.0, 0.1], 100) * np.random.default_rng(0).uniform(0.9, 1.1, 500)
    result = fit(model_named("garch(p=0)"), returns)
    assert (result.converged, result.params["alpha"]) == (True, 0)
    assert result.reason.startswith("on a boundary: alpha at its lower bound")


def test_a_short_series_gets_estimates_but_no_trust():
    result = fit(model_named("garch"), garch_returns(200, 0))
    assert (result.converged, result.reason) == (False, "too few returns: 200, and garch needs 250")
    assert math.isfinite(result.loglik)


def test_a_series_past_the_limit_is_refused_at_once():
    assert fit(model_named("figarch"), np.resize(stock_like(), 2_000_001)).reason.startswith(
        "too many returns"
    )


def test_standard_errors_change_no_estimate():
    with_errors, without = (
        fit(model_named("gjr", "t"), stock_like(), errors=wanted) for wanted in (True, False)
    )
    assert (with_errors.params, without.std_errors) == (without.params, {})


@pytest.mark.parametrize("spec", ["garch", "vs-garch", "sv-kalman"])
def test_a_constant_mean_moves_with_the_series_and_nothing_else_does(spec):
    plain, shifted = (fit(model_named(spec), stock_like() + shift, mean="constant") for shift in (0, 0.05))
    assert shifted.params == pytest.approx(plain.params | {"mu": plain.params["mu"] + 0.05}, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ({"method": "qml"}, "fitted by ml"),
        ({"mean": "ar"}, "zero or constant"),
        ({"returns": np.eye(3)}, "one series"),
    ],
)
def test_a_wrong_call_is_refused(arguments, hint):
    with pytest.raises(InputError, match=hint):
        fit(model_named("garch"), **({"returns": stock_like()} | arguments))


def test_version_1_of_the_parameter_file_still_reads():
    record = json.loads((Path(__file__).parent / "parameters_v1.ndjson").read_text())
    stored = Fit.from_json(record["fit"])
    assert stored.to_json() == record["fit"]
    assert stored.vector().tolist() == [0.0, 1.5e-4, 2e-6, 0.02, 0.12, 0.9, 6.5]


@pytest.mark.parametrize(
    ("params", "hint"),
    [({"omega": 1}, "needs a value for alpha, beta"), ({"alpha2": 0.1}, "no parameter 'alpha2'")],
)
def test_parameters_of_another_model_make_no_vector(params, hint):
    with pytest.raises(ValueError, match=hint):
        Fit.from_json({"model": "garch", "params": params}).vector()


def test_bare_parameters_start_from_the_series_that_they_filter():
    bare = Fit.from_json({"model": "garch", "params": {"omega": 0.0, "alpha": 0.0, "beta": 1}})
    variance = bare.built().filter(bare.vector(), stock_like(), KEY).variance
    np.testing.assert_allclose(variance, np.mean(stock_like() ** 2))


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        ({"version": 2}, "version 2"),
        ({"model": None}, "needs `model`"),
        ({"model": "nope"}, "unknown model"),
        ({"params": [1]}, "must be an object"),
        ({"params": {"omega": "1"}}, "params.omega"),
        ({"params": {"omega": 10**400}}, "params.omega"),
        ({"converged": "yes"}, "true or false"),
    ],
)
def test_a_malformed_fit_is_refused_with_its_fault(change, hint):
    with pytest.raises(InputError, match=hint):
        Fit.from_json({"model": "garch", "params": {}} | change)


@pytest.mark.parametrize(
    ("returns", "dist", "chosen"),
    [
        (lambda: np.random.default_rng(0).standard_normal(1500), None, ("historical", "normal")),
        (
            lambda: garch_returns(4000, 1, {"omega": 0.1, "alpha": 0.25, "beta": 0.65}),
            "normal",
            ("garch", "normal"),
        ),
        (lambda: simulated("score-t")[0][:6000], "t", ("score-t", "t")),
    ],
)
def test_auto_chooses_the_model_that_made_the_returns(returns, dist, chosen):
    study = FitReportJob(FitRequest("auto", dist), returns()).run()
    assert (study.fit.model, study.fit.dist) == chosen
    assert study.fit.diagnostics["bic"] == min(
        each.diagnostics["bic"] for each in study.rivals if each.converged
    )


@pytest.mark.parametrize("name", ["garch", "gjr", "score-t", "egarch"])
def test_a_refits_quicker_errors_are_the_hessians_to_a_part_in_two_hundred(name, data):
    closes = pl.read_csv(data / "daily" / "us_stocks_1999-2021.csv.gz", columns=["IBM"])["IBM"].to_numpy()
    careful, quick = (
        fit(model_named(name), np.diff(np.log(closes)), robust=robust) for robust in (True, False)
    )
    assert quick.params == careful.params and not quick.robust_std_errors
    assert quick.std_errors == pytest.approx(careful.std_errors, rel=0.005)
