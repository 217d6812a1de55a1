"""The models that arch lacks: against their equations, their true parameters and their parents."""

import numpy as np
import pytest

from engine.estimation.fit import fit
from engine.models.catalogue import model_named
from engine.models.distributions import DISTRIBUTIONS
from tests.engine.models.garch.helpers import (
    DAYS,
    GARCH,
    KEY,
    TRUTHS,
    filtered,
    one_row,
    simulated,
    stock_like,
)

RETURNS = 100 * stock_like()
SAME_REGIMES = GARCH | {f"{name}2": value for name, value in GARCH.items()}
GJR = GARCH | {"gamma": 0.06}


@pytest.mark.parametrize("spec", TRUTHS)
def test_the_filter_follows_the_equation(spec):
    returns, variances = simulated(spec)
    ours = filtered(spec, TRUTHS[spec][1] | {"span": DAYS}, returns).variance
    np.testing.assert_allclose(ours[500:-1], variances[500:], rtol=1e-10)


@pytest.mark.parametrize("spec", TRUTHS)
def test_the_fit_recovers_the_truth(spec):
    truth, result = TRUTHS[spec][1], fit(model_named(spec), simulated(spec)[0])
    assert (result.converged, result.reason, set(result.params)) == (True, "", set(truth))
    for name, value in truth.items():
        assert abs(result.params[name] - value) < 3.5 * result.std_errors[name], name
        assert result.std_errors[name] < max(0.5 * abs(value), 0.1), name


@pytest.mark.parametrize(
    ("spec", "values", "parent", "parent_values"),
    [
        ("gjr", GARCH | {"gamma": 0}, "garch", GARCH),
        ("garch(p=2,q=2)", GARCH | {"alpha2": 0, "beta2": 0}, "garch", GARCH),
        (
            "ewma(drift=true)",
            {"omega": 0.01, "beta": 0.9},
            "garch",
            {"omega": 0.01, "alpha": 0.1, "beta": 0.9},
        ),
        ("historical", {"omega": 2}, "garch", {"omega": 2, "alpha": 0, "beta": 0}),
        ("aparch", GARCH | {"gamma": 0.2, "delta": 2}, "gjr", GARCH | {"alpha": 0.064, "gamma": 0.08}),
        ("aparch", GARCH | {"gamma": 0.2, "delta": 1}, "tgarch", GARCH | {"alpha": 0.08, "gamma": 0.04}),
        ("ngarch", GARCH | {"gamma": 0}, "garch", GARCH),
        (
            "nlarch(q=2)",
            {"omega": 0.5, "alpha": 0.3, "alpha2": 0.2, "delta": 1},
            "garch(p=0,q=2)",
            {"omega": 0.5, "alpha": 0.3, "alpha2": 0.2},
        ),
        ("vs-garch", GARCH | {"alpha": 0.13, "psi0": 0, "psi1": -0.03, "psi2": 0}, "gjr", GJR),
        (
            "st-garch",
            GARCH | {"alpha": 0.16, "omega_shift": 0, "alpha_shift": -0.06, "speed": 1e6, "centre": 0},
            "gjr",
            GJR,
        ),
        ("ann-garch", GARCH | {"phi": 0, "bias": 1, "weight": 1}, "garch", GARCH),
        (
            "tv-garch",
            GARCH | {"omega_shift": 0, "alpha_shift": 0, "beta_shift": 0, "speed": 9, "centre": 0.5},
            "garch",
            GARCH,
        ),
        *(
            (
                f"ms-garch(dist={dist})",
                SAME_REGIMES | {"stay": 0.9, "stay2": 0.7},
                f"garch(dist={dist})",
                GARCH,
            )
            for dist in DISTRIBUTIONS
        ),
    ],
)
def test_a_model_reduces_to_its_parent(spec, values, parent, parent_values):
    returns, shape = RETURNS.copy(), {"nu": 1.3 if "ged" in spec else 5.0, "skew": -0.2}
    returns[[3, 700, 701]] = np.nan
    ours, theirs = filtered(spec, values | shape, returns), filtered(parent, parent_values | shape, returns)
    np.testing.assert_allclose(ours.variance, theirs.variance, rtol=1e-11)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-8)


def test_figarch_without_long_memory_is_garch():
    ours = filtered("figarch", {"omega": 0.05, "phi": 0.95, "d": 0, "beta": 0.85}, RETURNS)
    np.testing.assert_allclose(
        ours.variance[300:], filtered("garch", GARCH, RETURNS).variance[300:], rtol=1e-10
    )


@pytest.mark.parametrize(
    "spec", ["garch(p=2,q=2)", "ngarch", "vs-garch", "ann-garch", "tv-garch", "ms-garch"]
)
def test_a_richer_model_never_fits_worse_than_garch(spec):
    assert fit(model_named(spec), RETURNS).loglik >= fit(model_named("garch"), RETURNS).loglik - 1e-6


def test_score_t_expects_what_it_simulates_under_its_own_errors():
    model, truth = model_named("score-t"), TRUTHS["score-t"][1]
    params = model.vector(truth | {"initial_variance": 1.0})
    filters = one_row(params, model.filter(params, RETURNS, KEY).state)
    errors = np.random.default_rng(2).standard_t(6, (12, 200_000)) * np.sqrt(4 / 6)
    variances = np.mean((model.simulate(filters, 0, errors, KEY) / errors) ** 2, axis=1)
    np.testing.assert_allclose(model.expected_variance(filters, np.array([0]), 12)[0], variances, rtol=0.005)


def test_unchanged_prices_do_not_take_score_t_to_zero_and_it_recovers():
    returns = RETURNS.copy()
    returns[500:900] = 0
    halted, plain = (
        filtered("score-t", TRUTHS["score-t"][1] | {"alpha": 0.07}, each).variance
        for each in (returns, RETURNS)
    )
    assert halted.min() == pytest.approx(0.01)
    assert halted[1000] == pytest.approx(plain[1000], rel=0.5)


def test_a_shorter_series_ends_where_the_time_varying_fit_did():
    values, returns = TRUTHS["tv-garch"][1] | {"span": DAYS}, simulated("tv-garch")[0]
    whole, recent = (filtered("tv-garch", values, each).variance[-1] for each in (returns, returns[-1000:]))
    assert recent == pytest.approx(whole, rel=1e-10)


@pytest.mark.parametrize(
    ("spec", "values", "complaint"),
    [
        ("garch", GARCH | {"beta": 0.95}, "persistence ≤ 1"),
        ("garch", GARCH | {"omega": -1e-7}, "omega"),
        ("garch", GARCH | {"gamma": -0.1}, "gamma"),
        ("gjr", GARCH | {"gamma": -0.2}, "alpha + gamma ≥ 0"),
        ("garch(dist=t)", GARCH | {"nu": 2}, "nu"),
        ("garch", GARCH | {"alpha": np.nan}, "alpha"),
        ("garch", GARCH | {"initial_variance": -1}, "initial_variance"),
    ],
)
def test_inadmissible_parameters_are_named(spec, values, complaint):
    model = model_named(spec)
    assert complaint in model.check_params(model.vector(values))
