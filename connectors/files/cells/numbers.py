"""Numbers with thousands marks, decimal commas, currency signs and accountants' brackets."""

from collections.abc import Iterable, Sequence

import polars as pl

from engine.base.errors import InputError

# What vendors and spreadsheets write for "no value".
_BLANKS = (
    "",
    ".",
    "-",
    "--",
    "—",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#n/a n/a",
    "nan",
    "null",
    "none",
    "nd",
    "<na>",
)

_CELLS_WEIGHED = 20_000
_CURRENCY = (
    r"(?:US|CA|AU|HK|NZ|[CARS])?\$|\p{Sc}|\b(?:USD|USDT|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK)\b"
)


def read_numbers(cells: pl.Series, decimal: str, percent: bool = False) -> pl.Series:
    """Read cells as floats, with null for a blank. With `percent`, 5% is 0.05.

    If some cell is no number the result is text, with that cell as it was, for validation to name it.
    """
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    cells = cells.cast(pl.String)
    if decimal == ".":
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers
        odd = (numbers.is_null() & cells.is_not_null()).arg_true()
        numbers = numbers.fill_nan(None).scatter(odd, _spelled(cells.gather(odd), decimal, percent))
    else:
        numbers = _spelled(cells, decimal, percent)
    unread = numbers.is_nan().fill_null(False)
    return cells.zip_with(unread, numbers.cast(pl.String)) if unread.any() else numbers


def _is_blank(cells: pl.Expr) -> pl.Expr:
    return cells.str.strip_chars().str.to_lowercase().is_in(_BLANKS).fill_null(True)


def _bare(cells: pl.Expr) -> pl.Expr:
    text = cells.str.normalize("NFKC").str.replace_all("[−–]", "-").str.replace_all(_CURRENCY, "")
    return text.str.strip_chars().str.replace(r"^(?:\(\s*(\S.*?)\s*\)|(\d.*\d|\d)-)$", "-$1$2")


def _spelled(cells: pl.Series, decimal: str, percent: bool) -> pl.Series:
    point, groups = (r"\.", "[,' ’]") if decimal == "." else (",", r"[.' ’]")
    # Groups are of three digits, or of two and then three as in India, so 1,5 is not fifteen.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{2,3}})*{groups}[0-9]{{3}})"
    number = rf"^[-+]? ?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?$"
    text = pl.col("text")
    digits = text.str.replace(" ?%$", "") if percent else text
    value = (
        digits.str.replace_all(groups, "").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    )
    value = pl.when(text.str.ends_with("%")).then(value / 100).otherwise(value)
    return (
        pl.DataFrame({"cell": cells})
        .with_columns(text=_bare(pl.col("cell")))
        .select(
            pl.when(_is_blank(pl.col("cell")))
            .then(None)
            .when(digits.str.contains(number))
            .then(value)
            .otherwise(float("nan"))
            .alias(cells.name)
        )
        .to_series()
    )


def decimal_mark(batches: Iterable[pl.DataFrame], needed: Sequence[str], name: str, separator: str) -> str:
    """Return the decimal mark that the `needed` columns show, or failing them the other columns."""
    # 1.234 is a thousand only to those who separate cells with semicolons.
    doubtful = rf"^[-+]?[0-9]{{1,3}}{'[.,]' if separator == ';' else ','}[0-9]{{3}}$"
    unsure = None
    for frame in batches:
        texts = [column for column in frame if column.dtype == pl.String]
        read = _pooled([column for column in texts if column.name in needed])
        if mark := _shown(read) or _shown(_pooled(texts)) or _shown_by_round_numbers(read):
            return mark
        unsure = unsure or next(iter(read.filter(read.str.contains(doubtful))), None)
        if unsure is None:
            return "."
    raise InputError(f'{name}: {unsure} may have thousands or decimals: set input.decimal to "." or ","')


def _pooled(columns: list[pl.Series]) -> pl.Series:
    cells = pl.concat([pl.Series([], dtype=pl.String), *(column.drop_nulls() for column in columns)])
    some = cells.gather_every(len(cells) // _CELLS_WEIGHED + 1).to_frame("cell")
    return some.select(_bare(pl.col("cell")).str.strip_suffix("%")).to_series()


def _shown(cells: pl.Series) -> str | None:
    """Return the decimal mark that more of the cells need to make sense, or None if no cell needs either."""

    def count(mark: str, other: str) -> float:
        forms = (
            rf"[0-9]*[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,}})(?:[eE][-+]?[0-9]+)?",
            rf"(?:0?|[0-9]{{4,}})[{mark}][0-9]{{3}}",
            rf"[0-9]{{1,3}}(?:[{other}' ’][0-9]{{3}})+[{mark}][0-9]+",
            rf"[0-9]{{1,3}}(?:[{other}][0-9]{{3}}){{2,}}",
        )
        return int(cells.str.contains(rf"^[-+]?(?:{'|'.join(forms)})$").sum())

    points, commas = count(".", ","), count(",", ".")
    return None if not points + commas else "." if points >= commas else ","


def _shown_by_round_numbers(cells: pl.Series) -> str | None:
    """Return "." if the cells have both numbers such as 200 and numbers such as 1,500, and else None.

    Whoever writes 200 without decimals would not write 1,500 for one and a half.
    """
    if not cells.str.contains(r"^-?[1-9][0-9]{0,2}$").any():
        return None
    return "." if cells.str.contains(r"^[-+]?[1-9][0-9]{0,2},[0-9]{2}0$").any() else None
