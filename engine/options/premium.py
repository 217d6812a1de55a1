"""The volatility risk premium: what options imply, less what each model expects."""

from collections.abc import Sequence

import numpy as np

from engine.base.clock import DAY
from engine.options.chains.chain import Chain
from engine.options.chains.variance_index import implied_indexes
from engine.options.columns import Columns
from engine.options.pricing.black import DAYS_A_YEAR
from engine.options.underlying import Underlying

REALISED = "realised"


def premium_columns(chain: Chain, underlying: Underlying, now: int, tenors: Sequence[float]) -> Columns:
    """Return the `vrp` records: a row for each tenor and model, with realised variance as the last model."""
    models = (*underlying.models, REALISED)
    years = np.array(tenors) / DAYS_A_YEAR
    indexes = implied_indexes(chain, years)
    totals = np.empty((len(tenors), len(models)))
    for total, days in zip(totals, tenors, strict=True):
        total[:-1] = underlying.expected_variance(now + round(days * DAY))
        total[-1] = underlying.realised_variance(days)
    model_vol = np.sqrt(totals / years[:, None])
    implied_vol = np.repeat([index.vol for index in indexes], len(models))
    return {
        "tenor_days": np.repeat(tenors, len(models)),
        "model": list(models) * len(tenors),
        "implied_vol": implied_vol,
        "method": [index.method for index in indexes for _ in models],
        "extrapolated": np.repeat([index.extrapolated for index in indexes], len(models)),
        "model_vol": model_vol.ravel(),
        "realised_vol": model_vol[:, -1].repeat(len(models)),
        "vol_premium": implied_vol - model_vol.ravel(),
        "variance_premium": implied_vol**2 - model_vol.ravel() ** 2,
    }
