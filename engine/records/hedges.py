"""The topic of hedge ratios: of an asset, of an option and of a book."""

from engine.records.options import OPTION_HEDGE_FIELDS
from engine.records.topic import NUMBER, TEXT, Field, Topic

_LINEAR = {
    "against": Field(TEXT, "The hedge instrument."),
    "ratio": Field(NUMBER, "For `beta`, the value of `against` to sell per unit of the asset's value."),
    "std_error": Field(NUMBER, "For `beta`, the standard error of `ratio`."),
    "status": Field(
        TEXT,
        "For `beta`, `warming` before a fit and then `ok`, or with a multivariate model a status as in "
        "`correlations`. For `book` and `delta_sigma`, the book's status.",
    ),
    "state_variance": Field(NUMBER, "For `beta`, the fitted variance of the ratio's daily change."),
    "noise_variance": Field(NUMBER, "For `beta`, the fitted long-run variance of the hedged daily return."),
    "book": Field(TEXT, "For `book` and `delta_sigma`, the book that is hedged."),
    "quantity": Field(
        NUMBER, "For `book` and `delta_sigma`, the quantity of `against` to buy; negative to sell."
    ),
    "level": Field(NUMBER, "For `book`, the confidence level of `var_before` and `var_after`."),
    "var_before": Field(NUMBER, "For `book`, the book's one-day VaR in money, before the hedge."),
    "var_after": Field(NUMBER, "For `book`, the book's one-day VaR once all hedge instruments are traded."),
}

HEDGES = Topic(
    "hedges",
    {
        "kind": Field(TEXT, "The kind of hedge: `beta`, `option`, `book` or `delta_sigma`."),
        "symbol": Field(TEXT, "The asset, or the option's underlying."),
        "model": Field(TEXT, "The model that the hedge ratio comes from."),
        **_LINEAR,
        **OPTION_HEDGE_FIELDS,
    },
    identity=("kind", "book", "symbol", "against", "expiry", "strike", "right"),
    key=("book", "symbol"),
)
