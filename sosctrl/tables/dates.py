"""The dates, times and durations of SAS, SPSS and Stata, which store them as counts from an epoch.

pyreadstat's own conversion drops the days of a duration, and fails the whole file for one date beyond the year 9999.
"""

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_DAY = 86_400


class Calendar(NamedTuple):
    """A program's epoch, the display formats of each kind of column, and the seconds in a count."""

    epoch: datetime.datetime
    time: str
    date_and_time: str
    date: str
    tick: float = 1.0
    date_tick: float = _DAY


_WIDTH = r"\d*\.?\d*"
SAS = Calendar(
    datetime.datetime(1960, 1, 1),
    time=rf"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){_WIDTH}",
    date_and_time=rf"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|(IS|E|B)8601D[TN]){_WIDTH}",
    date=rf"(DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA){_WIDTH}",
)
SPSS = Calendar(
    datetime.datetime(1582, 10, 14),
    time=rf"D?TIME{_WIDTH}",
    date_and_time=rf"(DATETIME|YMDHMS){_WIDTH}",
    date=rf"[AEJS]?DATE{_WIDTH}",
    date_tick=1.0,
)
STATA = Calendar(
    datetime.datetime(1960, 1, 1),
    time="%tcHH:MM(:SS)?",
    date_and_time="%-?t[cC].*",
    date="%-?t?d.*",
    tick=1e-3,
)


def dated(cells: list[Any], display: str, calendar: Calendar) -> list[Any]:
    """A column's counts as what its display format makes of them. Any other column is returned as it is."""
    counts = {cell for cell in cells if isinstance(cell, int | float)}
    meanings: dict[float, object] = {}
    if re.fullmatch(calendar.time, display):
        within_a_day = all(0 <= count * calendar.tick < _DAY for count in counts)
        meanings = {count: _time(count * calendar.tick, within_a_day) for count in counts}
    elif re.fullmatch(calendar.date_and_time, display):
        meanings = {count: _moment(count * calendar.tick, calendar, "s") for count in counts}
    elif re.fullmatch(calendar.date, display):
        meanings = {count: _moment(count * calendar.date_tick, calendar, "D") for count in counts}
    return [cell if meanings.get(cell) is None else meanings[cell] for cell in cells]


def _time(seconds: float, within_a_day: bool) -> datetime.time | datetime.timedelta | None:
    with suppress(OverflowError, ValueError):
        duration = datetime.timedelta(seconds=seconds)
        return (datetime.datetime.min + duration).time() if within_a_day else duration
    return None


def _moment(seconds: float, calendar: Calendar, unit: Any) -> datetime.date | str | None:
    """As ISO text beyond Python's years 1 to 9999, and None beyond any calendar."""
    with suppress(OverflowError, ValueError):
        moment = calendar.epoch + datetime.timedelta(seconds=seconds)
        return moment.date() if unit == "D" else moment
    if not abs(seconds) < 2**62:
        return None
    far = np.datetime64(calendar.epoch, "s") + np.timedelta64(int(seconds), "s")
    return str(np.datetime_as_string(far, unit))


def duration_text(duration: datetime.timedelta) -> str:
    """As a spreadsheet shows and reads it: 30:00:00, and not 1 day, 6:00:00."""
    size = abs(duration)
    minutes, seconds = divmod(size.days * _DAY + size.seconds, 60)
    fraction = f".{size.microseconds:06}" if size.microseconds else ""
    return f"{'-' if size != duration else ''}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{fraction}"
