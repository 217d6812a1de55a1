"""The last guard on a record's size. The broker would refuse a larger one again after every recovery."""

import json
import logging
from typing import Any

from connectors.codec.reasons import MAX_RECORD_BYTES
from engine.records.topic import Topic

MAX_KEY_BYTES = 1000
_KEPT_CHARS = 4000  # of each text, so that all of a record's texts fit however they are escaped

log = logging.getLogger(__name__)


def truncated(topic: Topic, message: bytes) -> bytes:
    """Return an oversized record cut to fit a message, with a member `truncated` that says what is missing.

    Long texts are cut, and long lists and objects become null. Measures stay while there is room, the
    primary model's first.
    """
    record: dict[str, Any] = json.loads(message)
    measures, cut = record.get("measures", []), []
    for name, value in record.items():
        if name != "measures" and len(value if isinstance(value, str) else _text(value)) > _KEPT_CHARS:
            record[name] = value[:_KEPT_CHARS] + "…" if isinstance(value, str) else None
            cut.append(name)
    if measures:
        room = MAX_RECORD_BYTES - _KEPT_CHARS - len(_text(record | {"measures": []}))
        ranked = sorted(measures, key=lambda measure: not measure["primary"])
        record["measures"] = [measure for measure in ranked if (room := room - len(_text(measure)) - 1) >= 0]
        if left_out := len(measures) - len(record["measures"]):
            cut.append(f"{left_out} of {len(measures)} measures")
    note = f"its {len(message)} bytes are more than a message holds, so these were cut: {', '.join(cut)}"
    log.error("The record %.300r on %s is not whole: %s", record["id"], topic.name, note)
    return _text({"truncated": note} | record)


def _text(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
