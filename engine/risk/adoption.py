"""Deciding on new parameters, whether they come from a refit or from outside."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from engine.base.errors import InputError
from engine.estimation.result import Fit
from engine.risk.model_set import Lineup
from engine.risk.refits import Refitted, refilter, vetted
from engine.risk.schedule import Pending
from engine.risk.window import Series, Window

PASSED = "passed vetting"


@dataclass(frozen=True)
class Decision:
    row: int
    model: str
    fit_day: int | None  # of the last close that was fitted; None for parameters from outside
    adopted: bool
    reason: str
    fit: Fit | None


class Adoption:
    def __init__(self, lineup: Lineup, window: Window) -> None:
        self._lineup, self._window = lineup, window
        self._recalled: dict[tuple[int, str, int], Mapping[str, Any]] = {}

    def recall(self, row: int, model: str, day: int, record: Mapping[str, Any]) -> None:
        self._recalled[row, model, day] = record

    def decide(self, row: int, fits: list[Pending]) -> list[Decision]:
        """Wait for a row's refits, and adopt those that pass."""
        series, decisions = self._window.series(row), []
        for pending in fits:
            spec, outcome = pending.job.spec, pending.future.result()
            if record := self._recalled.pop((row, spec, pending.day), None):
                outcome = self._as_published(row, spec, outcome, record, series)
            elif outcome.track and not outcome.objection and not series.equals(pending.job.series):
                model = self._lineup.singles[spec].model
                outcome = replace(
                    outcome, track=refilter(model, outcome.track.params, series, pending.job.key)
                )
            decisions.append(self._settle(row, spec, pending.day, outcome))
        self._lineup.changed(row, [decision.model for decision in decisions if decision.adopted])
        return decisions

    def offer(self, row: int, fit_json: str | Mapping[str, Any]) -> Decision:
        try:
            fit = Fit.from_json(json.loads(fit_json) if isinstance(fit_json, str) else fit_json)
        except (InputError, json.JSONDecodeError, RecursionError) as error:
            return Decision(row, "", None, False, f"not a fit: {error}", None)
        singles, series = self._lineup.singles, self._window.series(row)
        decisions = [
            self._settle(row, spec, None, vetted(single.model, fit, series, single.keys[row]))
            for spec, single in singles.items()
            if (single.model.spec, single.model.dist) == (fit.model, fit.dist)
        ]
        self._lineup.changed(row, [decision.model for decision in decisions if decision.adopted])
        reason = f"{fit.model} with {fit.dist} errors is not among the running models: {', '.join(singles)}"
        return decisions[0] if decisions else Decision(row, fit.model, None, False, reason, fit)

    def _settle(self, row: int, spec: str, day: int | None, outcome: Refitted) -> Decision:
        if outcome.objection or outcome.track is None:
            return Decision(row, spec, day, False, outcome.objection, outcome.fit)
        self._lineup.singles[spec].install(row, outcome.track)
        caution = f"; {outcome.fit.reason}" if outcome.fit.reason else ""
        return Decision(row, spec, day, True, PASSED + caution, outcome.fit)

    def _as_published(
        self, row: int, spec: str, outcome: Refitted, record: Mapping[str, Any], series: Series
    ) -> Refitted:
        """The decision stands even if this machine or version would have made another."""
        if not record["adopted"]:
            return Refitted(outcome.fit, None, record.get("reason") or "refused")
        tables: dict[str, Any] = {
            name: json.loads(table) if isinstance(table, str) else dict(table)
            for name in ("params", "constants")
            if (table := record.get(name))
        }
        single, fit = self._lineup.singles[spec], replace(outcome.fit, converged=True, **tables)
        return Refitted(fit, refilter(single.model, fit.vector(single.model), series, single.keys[row]), "")
