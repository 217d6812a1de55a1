"""Fits as text for a person."""

import math
from collections.abc import Sequence

from connectors.app.fit.samples import Sample
from connectors.base.logs import printable
from connectors.render.text_table import aligned
from engine.estimation.checks import LAGS
from engine.estimation.fit_report import FitReport
from engine.estimation.result import Fit

Rows = list[list[str]]

CHECKS = {
    "ljung_box": f"residuals are uncorrelated (Ljung-Box, {LAGS} lags)",
    "ljung_box_squares": "their squares are uncorrelated (Ljung-Box)",
    "arch_lm": "no ARCH is left (ARCH-LM)",
    "jarque_bera": "residuals are normal (Jarque-Bera)",
    "portmanteau": "returns are uncorrelated (corrected for ARCH)",
    "nonlinearity_lm": "plain GARCH(1,1) is enough (LM)",
}
FIGURES = {
    "aic": "AIC",
    "bic": "BIC",
    "hqic": "HQIC",
    "next_volatility": "next return's deviation",
    "persistence": "persistence (stationary under 1)",
    "half_life": "half-life of a shock, in returns",
    "lyapunov": "Lyapunov exponent (strictly stationary under 0)",
    "fourth_moment": "fourth-moment factor (finite kurtosis under 1)",
}
SIGNIFICANCE = 0.05
RIVALS_SHOWN = 10


def title(fit: Fit) -> str:
    method = {"composite": "composite likelihood", "two-step": "two steps"}.get(fit.method, fit.method)
    return f"{fit.model} with {fit.dist} errors, by {method} on {fit.n:,} returns"


def verdict(fit: Fit) -> str:
    if not fit.converged:
        return f"NOT TO BE TRUSTED: {fit.reason}"
    return f"converged; {fit.reason}" if fit.reason else "converged"


def sections(report: FitReport) -> list[Rows]:
    """Return a fit report's tables, each with a header row, for the terminal and the page alike."""
    fit = report.fit
    tables = [_estimates(fit), _figures(fit), _checks(fit), _rivals(report.rivals)]
    return [rows for rows in tables if len(rows) > 1]


def in_full(sample: Sample, report: FitReport) -> str:
    """Return one series' fit report as text, with all its tables."""
    head = f"{printable(sample.symbol)}: {title(report.fit)}\n{verdict(report.fit)}"
    return "\n\n".join([head, *map(aligned, sections(report))])


def of_several(symbols: str, fit: Fit) -> str:
    """Return the fit of one model to several series as text."""
    head = f"{printable(symbols)}: {title(fit)}\n{printable(verdict(fit))}"
    estimates = [aligned(_estimates(fit))] if fit.params else []
    likelihood = [f"normal log-likelihood {fit.loglik:.3f}"] if math.isfinite(fit.loglik) else []
    return "\n\n".join([head, *estimates, *likelihood])


def in_brief(found: Sequence[tuple[Sample, FitReport]]) -> str:
    """Return a table with one line for each series.

    Parameters have columns only where every series has the same model.
    """
    fits = [report.fit for _, report in found]
    alike = len({(fit.model, fit.dist) for fit in fits if fit.params}) == 1
    names = next(list(fit.params) for fit in fits if fit.params) if alike else []
    rows = [["symbol", "model", "errors", "n", "loglik", *names, "persistence", ""]]
    for sample, report in found:
        fit = report.fit
        numbers = [_number(fit.params.get(name), ".4g") for name in names]
        numbers.append(_number(fit.diagnostics.get("persistence"), ".4f"))
        note = verdict(fit).removeprefix("converged").removeprefix("; ")
        rows.append(
            [
                sample.symbol,
                fit.model,
                fit.dist,
                str(fit.n),
                _number(fit.loglik, ".2f"),
                *numbers,
                note,
            ]
        )
    return aligned(rows, text_columns=range(3))


def _estimates(fit: Fit) -> Rows:
    columns = {"std error": fit.std_errors, "robust error": fit.robust_std_errors}
    errors = {header: values for header, values in columns.items() if values}
    rows = [
        [name, _number(value, ".6g"), *(_number(each.get(name), ".4g") for each in errors.values())]
        for name, value in fit.params.items()
    ]
    return [["parameter", "estimate", *errors], *rows]


def _figures(fit: Fit) -> Rows:
    shown_elsewhere = {"stationary", "evaluations", *CHECKS, *(f"{name}_p" for name in CHECKS)}
    figures = {"log-likelihood": fit.loglik} | {
        FIGURES.get(name, name.replace("_", " ")): value
        for name, value in fit.diagnostics.items()
        if name not in shown_elsewhere
    }
    known = {label: value for label, value in figures.items() if math.isfinite(value)}
    return [
        ["figure", "value"],
        *([label, _number(x, ".3f" if abs(x) >= 100 else ".5g")] for label, x in known.items()),
    ]


def _checks(fit: Fit) -> Rows:
    rows = [["hypothesis", "statistic", "p-value", ""]]
    for name, label in CHECKS.items():
        if math.isfinite(p := fit.diagnostics.get(f"{name}_p", math.nan)):
            rows.append([label, f"{fit.diagnostics[name]:.2f}", f"{p:.3f}", "rejected" * (p < SIGNIFICANCE)])
    return rows


def _rivals(rivals: Sequence[Fit]) -> Rows:
    usable = [fit for fit in rivals if fit.converged]
    rows = [[f"best of {len(usable)} candidates", "log-likelihood", "AIC", "BIC"]]
    for fit in usable[:RIVALS_SHOWN]:
        numbers = (fit.loglik, fit.diagnostics["aic"], fit.diagnostics["bic"])
        rows.append([f"{fit.model}, {fit.dist}", *(f"{number:.1f}" for number in numbers)])
    return rows


def _number(value: float | None, form: str) -> str:
    return format(value, form) if value is not None and math.isfinite(value) else "-"
