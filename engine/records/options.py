"""The topics that come from option quotes."""

from engine.records.topic import FLAG, INSTANT, NUMBER, TEXT, Field, Topic

VRP = Topic(
    "vrp",
    {
        "symbol": Field(TEXT, "The underlying."),
        "price_ts": Field(INSTANT, "The stamp of the chain's newest quote."),
        "tenor_days": Field(NUMBER, "The tenor, in calendar days ahead."),
        "model": Field(TEXT, "The model that the premium is measured against, or `realised`."),
        "implied_vol": Field(NUMBER, "The options' volatility over the tenor, as a decimal."),
        "method": Field(
            TEXT,
            "How `implied_vol` was found: `cboe`, `at-the-money` for a thin chain, "
            "or `none` without a near expiry.",
        ),
        "extrapolated": Field(FLAG, "Whether all expiries lie on one side of the tenor."),
        "model_vol": Field(NUMBER, "The model's expected volatility over the tenor."),
        "realised_vol": Field(NUMBER, "Realised volatility over the past `tenor_days` calendar days."),
        "vol_premium": Field(NUMBER, "Implied minus model volatility."),
        "variance_premium": Field(NUMBER, "Implied minus model variance."),
    },
    identity=("symbol", "tenor_days", "model"),
    key=("symbol",),
)

SURFACE = Topic(
    "surface",
    {
        "symbol": Field(TEXT, "The underlying."),
        "price_ts": Field(INSTANT, "The stamp of the chain's newest quote."),
        "expiry": Field(INSTANT, "The options' expiry."),
        "forward": Field(NUMBER, "The forward that put-call parity implies."),
        "by_parity": Field(
            FLAG,
            "Whether put-call parity gave `forward`. Where no call and put share a strike, "
            "the forward is carried from other expiries or from the spot.",
        ),
        "discount": Field(NUMBER, "The discount factor to expiry."),
        "strike": Field(NUMBER, "A strike that has a usable quote."),
        "iv": Field(NUMBER, "The fitted implied volatility."),
        "local_vol": Field(NUMBER, "Dupire's local volatility; null where the fit holds an arbitrage."),
        "bid_iv": Field(NUMBER, "The implied volatility of the bid of the quote that was fitted."),
        "ask_iv": Field(NUMBER, "The implied volatility of the ask of the quote that was fitted."),
        "violation": Field(TEXT, "Arbitrage in the fit: `butterfly`, `calendar`, `both`, or null."),
        "quote_violation": Field(
            TEXT, "Arbitrage in the quotes that could be traded at bid and ask, named as in `violation`."
        ),
    },
    identity=("symbol", "expiry", "strike"),
    key=("symbol",),
)

# An option's part of the `hedges` topic.
OPTION_HEDGE_FIELDS = {
    "expiry": Field(INSTANT, "The option's expiry."),
    "strike": Field(NUMBER, "The option's strike."),
    "right": Field(TEXT, "The option's right: `call` or `put`."),
    "spot": Field(NUMBER, "The underlying's price, or what the quotes imply where it has none."),
    "price": Field(NUMBER, "The option's mid, or its value on the surface where it has no usable quote."),
    "price_ts": Field(INSTANT, "The stamp of the chain's newest quote."),
    "iv": Field(NUMBER, "The implied volatility of `price`."),
    "delta": Field(NUMBER, "Black-Scholes delta, per unit of the underlying."),
    "gamma": Field(NUMBER, "Black-Scholes gamma."),
    "vega": Field(NUMBER, "Black-Scholes vega, per volatility point."),
    "theta": Field(NUMBER, "Black-Scholes theta, per calendar day."),
    "hedge_delta": Field(NUMBER, "The delta to hedge with, from `model`."),
    "smile_delta": Field(NUMBER, "The delta if the smile moves with the spot."),
    "min_variance_delta": Field(NUMBER, "The delta with the learned response of volatility to the spot."),
    "sigma_expiry": Field(INSTANT, "The expiry of the second option of the delta-sigma hedge."),
    "sigma_strike": Field(NUMBER, "The strike of the second option of the delta-sigma hedge."),
    "sigma_right": Field(TEXT, "The right of the second option of the delta-sigma hedge."),
    "sigma_ratio": Field(
        NUMBER, "How many of the delta-sigma hedge's second option to sell per option held."
    ),
    "sigma_delta": Field(
        NUMBER, "The delta left to hedge once the delta-sigma hedge's second option is sold."
    ),
}
