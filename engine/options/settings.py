"""Settings of the options desk."""

import datetime as dt
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field, field_validator

from engine.base.clock import DAY, SECOND, duration_ns
from engine.base.errors import InputError
from engine.base.section import Duration, SettingsSection

SurfaceMethod = Literal["svi", "nadaraya-watson", "local-polynomial", "least-squares-kernel"]
CalibratedModel = Literal["heston", "merton"]
HedgeModel = Literal["minimum-variance", "black-scholes", "smile", "heston", "merton", "hull-white", "duan"]


def checked_rate(rate: float) -> float:
    """Return the rate, or raise InputError if it can only be a rate in percent."""
    if not -0.1 <= rate < 1.0:
        raise InputError(f"a rate is a decimal from -0.1 to below 1: for {rate:g}% write {rate / 100:g}")
    return rate


class OptionHedgeSettings(SettingsSection):
    """The `options.hedges` section: which contracts get hedge ratios, and from which model."""

    model: HedgeModel = "minimum-variance"
    """The source of `hedge_delta`."""
    contracts: Literal["all", "out-of-the-money", "held"] = "all"
    """Which quoted contracts get hedge ratios. Contracts that a book holds always do."""
    min_delta: float = Field(0.05, ge=0, lt=0.5)
    """Leaves out the strikes whose out-of-the-money option has a smaller delta."""
    max_days: float = Field(1100, gt=0, le=3700)
    """Leaves out the contracts with more calendar days to expiry. If held, no pricing model hedges them."""


class OptionsSettings(SettingsSection):
    """The `options` section: how chains are cleaned, fitted and published."""

    rate: Annotated[float, AfterValidator(checked_rate)] = 0.0
    """The interest rate until `rate` records arrive: continuously compounded, as a decimal."""
    interval: Duration = "1m"
    """How often a chain with new quotes is refitted and published."""
    stale_after: Duration = "15m"
    """A quote this much older than the newest of its chain is dropped."""
    tenors: tuple[Annotated[float, Field(gt=0, le=1100)], ...] = Field((9.0, 30.0, 93.0), max_length=32)
    """The premium's tenors, in calendar days."""
    surface: SurfaceMethod = "svi"
    """How smiles are fitted. Only "svi" is free of arbitrage."""
    calibrate: tuple[CalibratedModel, ...] = ()
    """Models to calibrate each trading day and publish on `params`, besides that of `hedges.model`."""
    dividends: dict[str, dict[dt.date, Annotated[float, Field(gt=0)]]] = Field(default_factory=dict)
    """Announced cash dividends, by symbol and ex-date. Without any, the last `dividend` record repeats."""
    hedges: OptionHedgeSettings = OptionHedgeSettings()

    @property
    def calibrated(self) -> tuple[CalibratedModel, ...]:
        """The models to calibrate: those in `calibrate`, and `hedges.model` if it needs a calibration."""
        return tuple(
            name for name in get_args(CalibratedModel) if name in (*self.calibrate, self.hedges.model)
        )

    @field_validator("interval")
    @classmethod
    def _interval_in_range(cls, interval: str) -> str:
        if not SECOND <= duration_ns(interval) <= DAY:
            raise ValueError('the interval is from "1s" to "1d"')
        return interval

    @field_validator("tenors")
    @classmethod
    def _distinct_tenors(cls, tenors: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(tenors)))
