"""Logs go to standard error, one line each, as text or as JSON."""

import datetime as dt
import json
import logging
import re
import sys

# What follows a key with one of these words may be a secret, and is not logged.
NEAR_SECRET = re.compile(r"pas+w|token|secret|url|key_file|sasl|user", re.IGNORECASE)

_OURS = ("connectors", "engine", "riskfeed")
_LOGIN = re.compile(r"(:/{1,2})[^\s/:@]*:[^\s/]*@")  # an address that was taken for a path has one slash


def _message(record: logging.LogRecord) -> str:
    """Return a record's text, without the user and password of any address in it."""
    return _LOGIN.sub(r"\1***@", record.getMessage())


class _TextFormatter(logging.Formatter):
    """A formatter for people: the message, after its level unless that is `info`."""

    def format(self, record: logging.LogRecord) -> str:
        label = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        line = label + printable(_message(record))
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class _JsonFormatter(logging.Formatter):
    """A formatter that writes each log record as one JSON object."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _message(record),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _ToStandardError(logging.Handler):
    """A handler that writes to whatever `sys.stderr` is at the moment.

    It looks the stream up for each line, since a progress bar replaces the stream while it is drawn.
    """

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            pass  # a closed log pipe must not stop the work
        except Exception:
            self.handleError(record)


_handler = _ToStandardError()


def configure(level: str = "info", as_json: bool = False) -> None:
    """Send logs to standard error, with riskfeed's own loggers at `level`.

    Libraries log only what is critical, or their warnings too at the level `debug`.
    """
    _handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    root = logging.getLogger()
    root.addHandler(_handler)
    root.setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
    for name in (*_OURS, "py.warnings"):
        logging.getLogger(name).setLevel(level.upper())
    logging.captureWarnings(as_json)


def is_json() -> bool:
    """Whether logs are being written as JSON."""
    return isinstance(_handler.formatter, _JsonFormatter)


def printable(text: str) -> str:
    """Spell out line breaks and terminal escapes, so that users' text cannot pose as a line of ours."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
