"""Periods that count down to an event: their labels, and when each event was on sale.

A label such as "3 days before" is part of the clean table's format, so it is read back here too.
"""

import re

import numpy as np

from alloc_env.errors import counted
from alloc_planner.history.parsing.time_units import DAY, Ticks, as_datetime

_LABEL = re.compile(r"([\d,]+) days? before(?: \d\d:\d\d)?")
_COUNTDOWN = re.compile(r"\D*?(-?\d{1,6})(?:\.0+)?\D*")  # 3, -3, D-3, 3 days


def booking_label(offset: int, with_clock: bool) -> str:
    """Return the label of a period that begins `offset` after the start of its event's day."""
    clock = f" {as_datetime(offset):%H:%M}" if with_clock else ""
    return f"{counted(-(offset // DAY), 'day')} before{clock}"


def are_booking_labels(periods: list[str]) -> bool:
    """Return whether `booking_label` could have written all of `periods`."""
    return bool(periods) and all(map(_LABEL.fullmatch, periods))


def countdown_windows(periods: list[str], event_days: Ticks) -> Ticks | None:
    """Return when each event's sales began and ended, as (events, 2).

    Return None unless the labels of the `periods` count down the days that are left.
    """
    days_left = _days_left(periods)
    if days_left is None:
        return None
    return event_days[:, None] + np.array([-days_left[0], 1 - days_left[-1]]) * DAY


def _days_left(periods: list[str]) -> list[int] | None:
    """Return the days from each of `periods` to the event, or None if they do not count down."""
    if are_booking_labels(periods):
        return [int(label.split()[0].replace(",", "")) for label in periods]
    numbers = [int(found[1]) for label in periods if (found := _COUNTDOWN.fullmatch(label))]
    if len(numbers) < max(len(periods), 2):
        return None
    if max(numbers) <= 0:  # D-3 counts down to D-0 as it rises
        numbers = [-number for number in numbers]
    return numbers if (np.diff(numbers) < 0).all() else None
