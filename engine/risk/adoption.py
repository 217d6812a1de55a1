"""Deciding on new parameters, whether they come from a refit or from outside."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from engine.base.errors import InputError
from engine.estimation.result import Fit
from engine.risk.model_set import ModelSet
from engine.risk.refits import Refitted, refilter, vetted
from engine.risk.schedule import PendingRefit
from engine.risk.window import ReturnWindow, Window

PASSED = "passed vetting"


@dataclass(frozen=True)
class AdoptionDecision:
    """Whether a fit was adopted for one symbol and model, and why. It becomes a `params` record."""

    row: int
    model: str
    fit_day: int | None  # the day of the last close that was fitted; None for parameters from outside
    adopted: bool
    reason: str
    fit: Fit | None


class Adoption:
    """The step that decides on each new fit, and installs the parameters of those that pass vetting."""

    def __init__(self, model_set: ModelSet, window: Window) -> None:
        self._model_set, self._window = model_set, window
        self._recalled: dict[tuple[int, str, int], Mapping[str, Any]] = {}

    def recall(self, row: int, model: str, day: int, record: Mapping[str, Any]) -> None:
        """Remember a decision that was published before a recovery, so that `decide` repeats it."""
        self._recalled[row, model, day] = record

    def decide(self, row: int, fits: list[PendingRefit]) -> list[AdoptionDecision]:
        """Wait for a row's refits, and adopt those that pass."""
        series, decisions = self._window.series(row), []
        for pending in fits:
            spec, outcome = pending.job.spec, pending.future.result()
            if record := self._recalled.pop((row, spec, pending.day), None):
                outcome = self._as_published(row, spec, outcome, record, series)
            elif outcome.filtered_window and not outcome.refusal and not series.equals(pending.job.series):
                model = self._model_set.forecasters[spec].model
                outcome = replace(
                    outcome,
                    filtered_window=refilter(model, outcome.filtered_window.params, series, pending.job.key),
                )
            decisions.append(self._settle(row, spec, pending.day, outcome))
        self._model_set.changed(row, [decision.model for decision in decisions if decision.adopted])
        return decisions

    def offer(self, row: int, fit_json: str | Mapping[str, Any]) -> AdoptionDecision:
        """Vet a fit from outside, and adopt it for each running model that it matches."""
        try:
            fit = Fit.from_json(json.loads(fit_json) if isinstance(fit_json, str) else fit_json)
        except (InputError, json.JSONDecodeError, RecursionError) as error:
            return AdoptionDecision(row, "", None, False, f"not a fit: {error}", None)
        forecasters, series = self._model_set.forecasters, self._window.series(row)
        decisions = [
            self._settle(row, spec, None, vetted(forecaster.model, fit, series, forecaster.keys[row]))
            for spec, forecaster in forecasters.items()
            if (forecaster.model.spec, forecaster.model.dist) == (fit.model, fit.dist)
        ]
        self._model_set.changed(row, [decision.model for decision in decisions if decision.adopted])
        reason = (
            f"{fit.model} with {fit.dist} errors is not among the running models: {', '.join(forecasters)}"
        )
        return decisions[0] if decisions else AdoptionDecision(row, fit.model, None, False, reason, fit)

    def _settle(self, row: int, spec: str, day: int | None, outcome: Refitted) -> AdoptionDecision:
        if outcome.refusal or outcome.filtered_window is None:
            return AdoptionDecision(row, spec, day, False, outcome.refusal, outcome.fit)
        self._model_set.forecasters[spec].install(row, outcome.filtered_window)
        caution = f"; {outcome.fit.reason}" if outcome.fit.reason else ""
        return AdoptionDecision(row, spec, day, True, PASSED + caution, outcome.fit)

    def _as_published(
        self, row: int, spec: str, outcome: Refitted, record: Mapping[str, Any], series: ReturnWindow
    ) -> Refitted:
        """Return the outcome that a published `params` record states.

        That decision stands even if this machine or version would have made another.
        """
        if not record["adopted"]:
            return Refitted(outcome.fit, None, record.get("reason") or "refused")
        tables: dict[str, Any] = {
            name: json.loads(table) if isinstance(table, str) else dict(table)
            for name in ("params", "constants")
            if (table := record.get(name))
        }
        forecaster, fit = self._model_set.forecasters[spec], replace(outcome.fit, converged=True, **tables)
        return Refitted(
            fit, refilter(forecaster.model, fit.vector(forecaster.model), series, forecaster.keys[row]), ""
        )
