"""Refused input, and its records on the `rejected` topic."""

import polars as pl

from connectors.codec.reasons import MAX_PAYLOAD_BYTES

# `symbol` and `ts` are null where they could not be read.
REFUSED = pl.Schema(
    {
        "message": pl.Int64(),
        "item": pl.Int64(),
        "reason": pl.String(),
        "detail": pl.String(),
        "symbol": pl.String(),
        "ts": pl.Int64(),
        "payload": pl.String(),
    }
)
NO_REFUSED = pl.DataFrame(schema=REFUSED)


def payload_text(payload: bytes) -> str:
    """Return a payload as text, escaping bytes that are not UTF-8. A very long one is cut, and says so."""
    text = payload[:MAX_PAYLOAD_BYTES].decode(errors="backslashreplace")
    cut = len(payload) - MAX_PAYLOAD_BYTES
    return f"{text}… ({cut} more bytes)" if cut > 0 else text
