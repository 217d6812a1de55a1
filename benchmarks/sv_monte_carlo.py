"""Bias, RMSE and time of the eight SV estimators, in the design of Jacquier, Polson and Rossi (1994)."""

import sys
import time

import numpy as np

from benchmarks.harness import Result, main
from engine.estimation.fit import fit
from engine.models.catalogue import METHODS, model_named
from engine.models.sv.law import Law
from engine.models.sv.sampling import log_variances

NAMES, TRUTH = ("omega", "phi", "sigma"), np.array([-0.736, 0.9, 0.363])  # omega is level × (1 − phi)
LAW, DAYS = Law(TRUTH[0] / (1 - TRUTH[1]), *TRUTH[1:]), 2000
FULL_DRAWS, SHORT_DRAWS = 200, 10
CANTIN_GMM_BIAS = (0.108, 0.016, 0.105)
EFFICIENT, SHARE_OF_QML = ("ml", "sml", "mcmc"), 0.7


def simulated(law: Law, days: int, seed: int) -> np.ndarray:
    errors, normals = np.random.default_rng(seed).standard_normal((2, days))
    return np.exp(log_variances(law, errors, normals) / 2) * errors


class Trial:
    """The bias, RMSE and time of one estimator over every simulated series.

    A fit that did not converge is counted, and stays in the figures.
    """

    def __init__(self, method: str, draws: int) -> None:
        model, series = model_named("sv-particle"), [simulated(LAW, DAYS, seed) for seed in range(draws)]
        fit(model, series[0], method)  # to compile
        start = time.process_time()
        fits = [fit(model, returns, method, seed=seed) for seed, returns in enumerate(series)]
        self.milliseconds = (time.process_time() - start) / draws * 1e3
        params = np.array([found.vector(model) for found in fits])
        errors = np.column_stack([params[:, 0] * (1 - params[:, 1]), params[:, 1:]]) - TRUTH
        self.bias, self.rmse = errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))
        reported = np.array([(f.robust_std_errors or f.std_errors).get("sigma", np.nan) for f in fits])
        self.coverage = np.mean(np.abs(errors[:, 2]) < 1.96 * reported)
        self.failures = sum(not found.converged for found in fits)
        self.rejections = np.mean([found.diagnostics.get("j_p_value", 1.0) < 0.05 for found in fits])

    def __str__(self) -> str:
        bias, rmse = (
            ", ".join(f"{x:{sign}.3f}" for x in row) for row, sign in ((self.bias, "+"), (self.rmse, ""))
        )
        checks = f"{self.coverage:.0%} | {self.rejections:.0%} | {self.failures}"
        return f"{bias} | {rmse} | {checks} | {self.milliseconds:.3g}"


def run(full: bool) -> list[Result]:
    """Try every estimator.

    Ten draws say too little of bias and RMSE, so only the full form holds them to their targets.
    """
    draws, trials = FULL_DRAWS if full else SHORT_DRAWS, {}
    print("| method | bias | RMSE | σ covered | J rejects | failures | ms |", file=sys.stderr)
    for method in METHODS["sv"]:
        trials[method] = Trial(method, draws)
        print(f"| `{method}` | {trials[method]} |", file=sys.stderr, flush=True)
    results = [
        Result(f"SV {method}: {figure} of {name}", float(value), note=f"{draws} draws")
        for method, trial in trials.items()
        for figure, values in (("bias", trial.bias), ("RMSE", trial.rmse))
        for name, value in zip(NAMES, values, strict=True)
    ]
    results += [Result(f"SV {method}: ms a fit", trial.milliseconds) for method, trial in trials.items()]
    results += [
        Result(f"SV gmm: size of the bias of {name}", abs(bias), at_most=limit if full else None)
        for name, bias, limit in zip(NAMES, trials["gmm"].bias, CANTIN_GMM_BIAS, strict=True)
    ]
    return results + [
        Result(f"SV {method}: RMSE of {name} over qml's", ratio, at_most=SHARE_OF_QML if full else None)
        for method in EFFICIENT
        for name, ratio in zip(NAMES, trials[method].rmse / trials["qml"].rmse, strict=True)
    ]


if __name__ == "__main__":
    main(run)
