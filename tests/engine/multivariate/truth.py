"""Each model simulated from its equations, with the true covariance of every day."""

import numpy as np

R = np.array([[1.0, 0.6], [0.6, 1.0]])
OMEGA, ALPHA, BETA = 0.04, 0.08, 0.88
LOADINGS, NOISE = np.array([1.3, 1.0, 0.9, 1.1, 0.7, 1.0]), np.array([0.5, 0.3, 0.6, 0.4, 0.3, 0.5])
BEKK_A, BEKK_B = np.array([[0.3, 0.0], [0.12, 0.25]]), np.array([[0.93, 0.0], [-0.04, 0.94]])
VEC_A, VEC_B = np.array([[0.1, 0.04], [0.04, 0.06]]), np.array([[0.86, 0.87], [0.87, 0.91]])
PHI, SIGMA = 0.95, 0.25


def _normal(random, covariance):
    return np.linalg.cholesky(covariance) @ random.standard_normal(len(covariance))


def _recursive(random, days, state, covariance_of, update):
    returns, truth = [], []
    for _ in range(days):
        truth.append(covariance_of(state))
        returns.append(_normal(random, truth[-1]))
        state = update(state, returns[-1])
    return np.array(returns), np.array(truth)


def _garch(variance, shock):
    return OMEGA + ALPHA * shock**2 + BETA * variance


def dcc(random, days, a=0.04, b=0.94, target=R):
    def covariance(state):
        scale = np.sqrt(state[0] / np.diag(state[1]))
        return state[1] * np.outer(scale, scale)

    def update(state, y):
        z = y / np.sqrt(state[0])
        return _garch(state[0], y), (1 - a - b) * target + a * np.outer(z, z) + b * state[1]

    return _recursive(random, days, (np.ones(len(target)), target), covariance, update)


def bekk(random, days):
    return _recursive(
        random,
        days,
        R,
        lambda h: h,
        lambda h, y: 0.04 * R + np.outer(BEKK_A @ y, BEKK_A @ y) + BEKK_B @ h @ BEKK_B.T,
    )


def vec(random, days):
    return _recursive(
        random, days, R, lambda h: h, lambda h, y: 0.04 * R + VEC_A * np.outer(y, y) + VEC_B * h
    )


def o_garch(random, days):
    axes, sizes = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2), np.array([1.6, 0.4])
    return _recursive(
        random,
        days,
        np.ones(2),
        lambda h: axes * (h * sizes) @ axes.T,
        lambda h, y: _garch(h, axes.T @ y / np.sqrt(sizes)),
    )


def _with_noise(random, factor, variance):
    returns = np.outer(factor, LOADINGS) + np.sqrt(NOISE) * random.standard_normal((len(factor), len(NOISE)))
    return returns, variance[:, None, None] * np.outer(LOADINGS, LOADINGS) + np.diag(NOISE)


def factor_garch(random, days):
    factor, variance = _recursive(random, days, np.ones(1), np.diag, _garch)
    return _with_noise(random, factor[:, 0], variance[:, 0, 0])


def _autoregression(random, days, transition, shocks):
    path = random.multivariate_normal(np.zeros(len(shocks)), shocks, days)
    for day in range(1, days):
        path[day] += transition @ path[day - 1]
    return path


def factor_msv(random, days):
    variance = np.exp(_autoregression(random, days, PHI * np.eye(1), SIGMA**2 * np.eye(1))[:, 0])
    return _with_noise(random, np.sqrt(variance) * random.standard_normal(days), variance)


def sv(random, days, rho=0.6, nu=None, link=0.0, rho_eta=0.0):
    transition = np.array([[PHI, 0.0], [link, PHI - link]])
    std_devs = np.exp(
        _autoregression(random, days, transition, SIGMA**2 * np.array([[1, rho_eta], [rho_eta, 1]])) / 2
    )
    shocks, rho = random.standard_normal((days, 2)), np.broadcast_to(rho, days)
    shocks[:, 1] = rho * shocks[:, 0] + np.sqrt(1 - rho**2) * shocks[:, 1]
    if nu:
        shocks *= np.sqrt((nu - 2) / random.chisquare(nu, (days, 1)))
    correlations = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
    return std_devs * shocks, correlations * std_devs[:, :, None] * std_devs[:, None, :]


def dc_msv(random, days):
    return sv(
        random,
        days,
        np.tanh((1.0 + _autoregression(random, days, 0.98 * np.eye(1), 0.04 * np.eye(1))[:, 0]) / 2),
    )


def _each(key, values):
    return {f"{key}[{name}]": value for name, value in zip("ABCDEF", values, strict=False)}


_GARCH = _each("alpha", [(ALPHA, 0.025)] * 2) | _each("beta", [(BETA, 0.04)] * 2)
_SV = _each("phi", [(PHI, 0.025)] * 2) | _each("sigma", [(SIGMA, 0.07)] * 2)
_FACTOR = _each("loading", [(x, 0.04) for x in LOADINGS]) | _each(
    "noise_variance", [(x, 0.04) for x in NOISE]
)
_RHO = {"rho[A,B]": (0.6, 0.04)}

# How to simulate each model, and its true parameters with about three standard errors at 6,000 days.
CASES = {
    "ccc": (lambda *given: dcc(*given, a=0.0, b=0.0), _GARCH | _RHO),
    "dcc": (dcc, _GARCH | {"a": (0.04, 0.012), "b": (0.94, 0.02)}),
    "factor-garch": (
        factor_garch,
        _FACTOR | {"alpha[factor1]": (ALPHA, 0.025), "beta[factor1]": (BETA, 0.04)},
    ),
    "o-garch": (
        o_garch,
        {f"{key}[factor{k}]": _GARCH[f"{key}[A]"] for key in ("alpha", "beta") for k in (1, 2)},
    ),
    "msv": (lambda *given: sv(*given, rho=0.0), _SV),
    "cc-msv": (sv, _SV | _RHO),
    "t-msv": (lambda *given: sv(*given, nu=6.0), _SV | _RHO | {"nu": (6.0, 1.5)}),
    "factor-msv": (factor_msv, _FACTOR | {"phi[factor1]": (PHI, 0.025), "sigma[factor1]": (SIGMA, 0.07)}),
    "bekk": (
        bekk,
        {
            f"{key}[{'AB'[i]},{'AB'[j]}]": (m[i, j], 0.045)
            for key, m in (("alpha", BEKK_A), ("beta", BEKK_B))
            for i in (0, 1)
            for j in (0, 1)
        },
    ),
    "vec": (
        vec,
        {
            f"{key}[{'AB'[i]},{'AB'[j]}]": (m[i, j], room)
            for key, m, room in (("alpha", VEC_A, 0.025), ("beta", VEC_B, 0.05))
            for i, j in ((0, 0), (0, 1), (1, 1))
        },
    ),
    "gc-msv": (
        lambda *given: sv(*given, link=0.08),
        _RHO | {"phi[A]": (PHI, 0.025), "long_run": (0.08 / 0.13, 0.15)},
    ),
    "gcc-msv": (lambda *given: sv(*given, rho_eta=0.7), _SV | _RHO | {"rho_eta[A,B]": (0.7, 0.15)}),
    "dc-msv": (dc_msv, _SV | {"psi0": (1.0, 0.4), "psi": (0.98, 0.015), "sigma_rho": (0.2, 0.07)}),
}
