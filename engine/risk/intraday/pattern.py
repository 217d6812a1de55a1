"""The time-of-day pattern: the share of a session's variance that falls in each five minutes.

It is kept as running totals, so that the share of any stretch of the day is one subtraction. A day's
returns gather evidence, and the pattern takes that in at the close: it is made of earlier days only.
"""

import math
from functools import cache

import numpy as np

from engine.base.arrays import Floats
from engine.base.clock import MINUTE
from engine.base.jit import kernel
from engine.market.calendars import Calendar

BUCKET = 5 * MINUTE
PRIOR_DAYS = 2  # what the prior shape is worth
MEMORY_DAYS = 60
FIRST_REACH = 18  # buckets on each side
MIN_SHARE = 0.02  # of an even one, for minutes in which nothing ever trades


def bucket_count(calendars: list[Calendar]) -> int:
    return max(-(-int(calendar.lengths.max()) // BUCKET) for calendar in calendars)


@cache
def prior(calendar: Calendar, buckets: int) -> Floats:
    """Return the running totals of the pattern that a symbol starts with.

    An exchange is busy after its open and before its close. Other markets start even.
    """
    minutes, length = (np.arange(buckets) + 0.5) * BUCKET / MINUTE, calendar.usual_length / MINUTE
    shape = np.ones(buckets)
    if calendar.has_nights and length < 12 * 60:
        shape += 3.0 * np.exp(-minutes / 40) + 0.5 * np.exp(-np.abs(length - minutes) / 15)
    totals = np.concatenate([[0.0], shape.cumsum()])
    return totals / np.interp(calendar.usual_length / BUCKET, np.arange(buckets + 1), totals)


@kernel
def share_until(totals: Floats, offset: int) -> float:
    """Return the share of a session's variance that falls in its first `offset` of trading time."""
    bucket = min(offset // BUCKET, len(totals) - 2)
    return totals[bucket] + (offset - bucket * BUCKET) / BUCKET * (totals[bucket + 1] - totals[bucket])


@kernel
def gather(totals: Floats, evidence: Floats, start: int, end: int, rate: float) -> None:
    """Spread one return's variance, `rate` per unit of share, over the buckets that it spans.

    `evidence` is [(variance seen, share covered), bucket].
    """
    for bucket in range(start // BUCKET, min(-(-end // BUCKET), len(totals) - 1)):
        overlap = min(end, (bucket + 1) * BUCKET) - max(start, bucket * BUCKET)
        share = overlap / BUCKET * (totals[bucket + 1] - totals[bucket])
        evidence[0, bucket] += rate * share
        evidence[1, bucket] += share


@kernel
def learn(totals: Floats, evidence: Floats, days: int, usual_length: int) -> None:
    """Move the covered buckets towards the day's own shape, whatever the day's level was.

    It compares standard deviations and not variances, so that one afternoon's news does not become a habit.
    """
    buckets = len(totals) - 1
    std_devs = np.empty(buckets)
    seen = covered = 0.0
    for bucket in range(buckets):
        std_devs[bucket] = _std_dev_near(evidence, bucket, days) if evidence[1, bucket] > 0 else 0.0
        seen += evidence[1, bucket] * std_devs[bucket]
        covered += evidence[1, bucket]
    if not seen > 0:
        return
    weight = 2.0 / min(days + 1 + PRIOR_DAYS, MEMORY_DAYS)  # twice, as a variance is a volatility squared
    start = total = 0.0
    for bucket in range(buckets):
        share, start = totals[bucket + 1] - start, totals[bucket + 1]
        share += weight * evidence[1, bucket] * (std_devs[bucket] * covered / seen - 1.0)
        total += max(share, MIN_SHARE * BUCKET / usual_length)
        totals[bucket + 1] = total
    whole = share_until(totals, usual_length)
    for bucket in range(buckets + 1):
        totals[bucket] /= whole


@kernel
def _std_dev_near(evidence: Floats, bucket: int, days: int) -> float:
    """Return the day's standard deviation per unit of share, smoothed around a bucket.

    One day is noisy, so a bucket borrows from its neighbours: from more of them while days are few.
    """
    reach = max(int(FIRST_REACH / (days + 1) ** 0.75), 1)
    seen = covered = 0.0
    for near in range(max(bucket - reach, 0), min(bucket + reach + 1, evidence.shape[1])):
        nearness = (reach + 1 - abs(near - bucket)) ** 2
        seen += nearness * evidence[0, near]
        covered += nearness * evidence[1, near]
    return math.sqrt(seen / covered)
