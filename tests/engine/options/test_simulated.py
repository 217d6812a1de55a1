"""Duan's and Hull and White's prices against plain simulations of their equations."""

import numpy as np
import pytest

from engine.api.options import path_model
from engine.api.pricing import implied_vol, price_option
from engine.base.errors import InputError
from engine.estimation.result import Fit

STRIKES, DAYS = np.array([92.0, 100.0, 106.0]), 30
RETURNS = 0.01 * np.random.default_rng(0).standard_normal(500)


def fit_of(model, **params):
    return Fit.from_json({"model": model, "dist": "normal", "params": params})


def brute_force(log_returns):
    """The calls' volatilities and deltas."""
    final = 100 * np.exp(log_returns)[:, None]
    final *= 100 / final.mean()
    price = np.maximum(final - STRIKES, 0).mean(axis=0)
    return implied_vol("call", 100, STRIKES, DAYS / 252, price), (final * (final > STRIKES)).mean(
        axis=0
    ) / 100


def assert_agrees(model, log_returns):
    ours, (vol, delta) = price_option("call", 100, STRIKES, DAYS / 252, model), brute_force(log_returns)
    np.testing.assert_allclose(implied_vol("call", 100, STRIKES, DAYS / 252, ours.price), vol, atol=0.002)
    np.testing.assert_allclose(ours.delta, delta, atol=0.006)


@pytest.mark.parametrize("premium", [0.0, 0.3])
def test_duan(premium):
    omega, alpha, beta = 4e-6, 0.1, 0.86
    variance, total, random = 1e-4, 0.0, np.random.default_rng(1)
    for past in RETURNS:
        variance = omega + alpha * past**2 + beta * variance
    for _ in range(DAYS):
        move = np.sqrt(variance) * random.standard_normal(300_000)
        total += move - variance / 2
        variance = omega + alpha * (move - premium * np.sqrt(variance)) ** 2 + beta * variance
    fit = fit_of("garch", omega=omega, alpha=alpha, beta=beta)
    assert_agrees(path_model(fit, RETURNS, DAYS / 252, risk_premium=premium), total)


def test_hull_white():
    """After a long gap the filter knows only the stationary law, which the plain simulation starts from."""
    level, phi, sigma = -9.2, 0.95, 0.25
    random, total = np.random.default_rng(2), 0.0
    state = sigma / np.sqrt(1 - phi**2) * random.standard_normal(300_000)
    for _ in range(DAYS):
        variance = np.exp(level + state)
        total += np.sqrt(variance) * random.standard_normal(len(state)) - variance / 2
        state = phi * state + sigma * random.standard_normal(len(state))
    fit = fit_of("sv-particle(particles=16384)", level=level, phi=phi, sigma=sigma)
    assert_agrees(path_model(fit, np.full(200, np.nan), DAYS / 252), total)


def test_a_constant_variance_gives_the_black_scholes_greeks():
    model = path_model(fit_of("garch", omega=1e-4, alpha=0.0, beta=0.0), RETURNS, 0.1)
    ours, black = (price_option("put", 100, STRIKES, 0.1, x, rate=0.03) for x in (model, 0.01 * 252**0.5))
    np.testing.assert_allclose(ours, black, rtol=0.04)
    with pytest.raises(InputError, match="after the simulated paths end"):
        price_option("put", 100, 100, 0.2, model)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("garch", {"omega": 4e-6, "alpha": 0.1, "beta": 0.86}),
        ("sv-kalman", {"level": -9.2, "phi": 0.9, "sigma": 0.2}),
    ],
)
def test_the_mean_of_past_returns_is_not_in_an_options_price(model, params):
    still, drifting = (path_model(fit_of(model, mu=mu, **params), RETURNS + mu, 0.1) for mu in (0.0, 0.001))
    np.testing.assert_allclose(
        *(price_option("call", 100, STRIKES, 0.1, x) for x in (drifting, still)), rtol=1e-6
    )
