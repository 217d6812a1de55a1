"""Tables for a terminal."""

from collections.abc import Container, Sequence

from connectors.base.logs import printable


def aligned(rows: Sequence[Sequence[str]], text_columns: Container[int] = (0,)) -> str:
    """Return the rows as lines of aligned columns. The first row is the header.

    Numbers are set right. Text, which includes a column without a header, is set left.
    """
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<" if place in text_columns or not header else ">" for place, header in enumerate(rows[0])]
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
