"""The topic of correlations between pairs of symbols."""

from engine.records.topic import NUMBER, TEXT, Field, Topic

CORRELATIONS = Topic(
    "correlations",
    {
        "symbol": Field(TEXT, "The first symbol of the pair."),
        "against": Field(TEXT, "The second symbol of the pair."),
        "model": Field(TEXT, "The model's name."),
        "status": Field(
            TEXT,
            "The pair's status: `stale` if either symbol is stale, `warming` before a fit, "
            "`filled` if either misses many days, or `ok`.",
        ),
        "correlation": Field(NUMBER, "The forecast correlation of the pair's next daily log returns."),
        "covariance": Field(NUMBER, "The forecast covariance of the pair's next daily log returns."),
    },
    identity=("symbol", "against"),
    key=("symbol",),
)
