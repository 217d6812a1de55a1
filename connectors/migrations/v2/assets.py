"""Version 2 of an asset stage's ticks and prices, and of its summaries."""

from engine.base.state import State


def asset_stage(stage: State) -> None:
    pass


def summary(stored: State) -> None:
    """Give each mark the end of its bar as its price's stamp."""
    marks = stored["marks"]
    marks.insert_column(marks.get_column_index("price") + 1, marks["ts"].alias("price_ts"))
