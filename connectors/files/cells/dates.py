"""The date in a piece of text. A file has few distinct dates, so this runs in plain Python."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from engine.base.errors import InputError

# English, French, German, Spanish, Italian, Portuguese and Dutch. Three letters or more of a name will do.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday
    lundi mardi mercredi jeudi vendredi samedi dimanche
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    lunes martes miercoles jueves viernes sabado domingo"""
_FILLERS = {"t", "a", "at", "de", "of", "the", "um", "le", "las", "st", "nd", "rd", "th", "er"}
_CENTURY_PIVOT = 69  # as POSIX reads a year of two digits
_UNIX_ORDINAL = dt.date(1970, 1, 1).toordinal()

ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SURE = "sure"


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> dict[str, int]:
    """Return the day since 1970 under each order that the text allows, or under SURE if it needs no order."""
    text = unicodedata.normalize("NFKD", text[:80].lower())
    words = re.findall(
        r"[0-9]+|[a-z]+", "".join(letter for letter in text if not unicodedata.combining(letter))
    )
    numbers = [word for word in words if word.isdigit()]
    names = [word for word in words if word.isalpha() and word not in _FILLERS]
    months = [month for word in names if (month := _month(word))]
    if any(not _month(word) and not _is_weekday(word) for word in names):
        return {}
    if months and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _valid({SURE: (year, str(months[-1]), day)})
    if len(numbers) == 1 and len(numbers[0]) == 8 and not months:
        return _valid({SURE: (numbers[0][:4], numbers[0][4:6], numbers[0][6:])})
    if len(numbers) != 3 or months:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return _valid({SURE: (first, second, third)})
    orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    return _valid(orders | ({"ymd": (first, second, third)} if len(third) < 4 else {}))


def _month(word: str) -> int | None:
    found = [
        at for at, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _is_weekday(word: str) -> bool:
    return len(word) >= 2 and any(name.startswith(word) for name in _WEEKDAYS.split())


def _valid(candidates: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in candidates.items():
        if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
            continue
        number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < _CENTURY_PIVOT else 1900)
        try:
            days[order] = dt.date(number, int(month), int(day)).toordinal() - _UNIX_ORDINAL
        except ValueError:
            continue
    return days


def day_of(text: str, order: str | None) -> int | None:
    """Return the day since 1970 that the text means under `order`, or None if that cannot be told."""
    days = readings(text)
    if order is None and len(set(days.values())) == 1:
        return next(iter(days.values()))
    return days.get(SURE, days.get(order or SURE))


def date_order(batches: Iterable[Iterable[str]], name: str) -> str | None:
    """Return the one order that all the dates allow, or None if they need none.

    It reads batches until they show the order, and raises `InputError` if they conflict or never show it.
    """
    allowed, example = set(ORDER_WORDS), None
    for texts in batches:
        for text in map(str.strip, texts):
            orders = _usual_orders(text)
            if orders and not allowed & orders:
                raise InputError(
                    f"{name}: {example} and {text} put day and month in different orders: "
                    'fix the file, or set input.date_order to "dmy" or "mdy"'
                )
            if orders and (example is None or allowed - orders):
                allowed, example = allowed & orders, text
        if example is None or len(allowed) == 1:
            break
    if example and len(allowed) > 1:
        choices = " or ".join(f'"{order}"' for order in sorted(allowed))
        raise InputError(f"{name}: dates such as {example} are ambiguous: set input.date_order to {choices}")
    return allowed.pop() if example else None


def _usual_orders(text: str) -> set[str]:
    """Return the orders in which someone might have written this date.

    Nobody puts the month first with dots, and a short year comes first only with dashes.
    """
    orders = set(readings(text)) - {SURE}
    if "." in text and "dmy" in orders:
        return {"dmy"}
    return orders if "-" in text else orders - {"ymd"}
