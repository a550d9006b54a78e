"""The periods of a count table: their order, and when each starts."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data import dates
from bayesmig.data.cells import Cell, period_name
from bayesmig.data.entries import Entries
from bayesmig.data.limits import MOST_PERIODS, check_limit
from bayesmig.data.numbers import number_of
from bayesmig.data.options import Options
from bayesmig.data.statistics import Periods
from bayesmig.data.timeline import Timeline
from bayesmig.errors import InputError


def _times(names: list[Cell], entries: Entries, options: Options) -> tuple[Floats | None, str]:
    """Each period's time, and what its name is: "dates" (then in years), "years" or "numbers"."""
    if all(map(dates.is_date, names)) and not any(isinstance(name, float) for name in names):

        def place(index: int) -> str:
            return entries.place(int(np.argmax(entries.period == index)))

        days = np.floor(dates.parse_days(names, place, options.date_format)[0])
        return Timeline(dated=True).gaps(np.full(len(days), days.min()), days), "dates"
    numbers = [number_of(name, ".") for name in names]
    if None in numbers:
        return None, ""
    times = np.array(numbers, float)
    years = times.min() >= dates.EARLIEST and times.max() <= dates.LATEST
    return times - times.min(), "years" if years else "numbers"


def _interval(source: str, names: list[Cell], times: Floats | None, kind: str) -> float:
    """The interval where the user names none."""
    months = {dates.months_named(name) for name in names} if kind == "dates" else {0}
    step = 1.0 if times is None or len(names) < 2 else float(np.diff(np.sort(times)).min())
    if len(months) == 1 and (len(names) < 2 or abs(12 * step - max(months)) < 0.01):
        return max(months) / 12 or 1.0
    if kind in ("dates", "years") and step < 0.98:
        raise InputError(
            f"{source}: the periods lie {step:.3g} years apart, and each table could span that or "
            f"a year. Give --interval {step:.6g} or --interval 1."
        )
    return 1.0


def _lengths(source: str, entries: Entries, options: Options) -> Floats | None:
    if entries.interval is None:
        return None
    options.refuse(source, "a table with its own column of intervals", "interval")
    lengths = np.zeros(entries.period.max() + 1)
    lengths[entries.period] = entries.interval
    wrong = (lengths[entries.period] != entries.interval) | (entries.interval <= 0)
    if wrong.any():
        raise InputError(
            f"{entries.place(int(np.argmax(wrong)))}: a period must have one interval, above "
            "zero. Give each interval its own period, in a column called period."
        )
    return lengths


def read_periods(
    source: str, entries: Entries, options: Options, notes: list[str]
) -> tuple[Periods, Ints]:
    """The periods in their order, and each entry's place in it."""
    names = entries.periods or ["all"]
    check_limit(source, len(names), MOST_PERIODS, "periods", "Add them up into longer ones.")
    times, kind = _times(names, entries, options)
    if times is not None and len(set(times)) < len(times):
        raise InputError(f"{source} writes one period in two ways. Name each in one way.")
    lengths = _lengths(source, entries, options)
    if lengths is None:
        interval = options.interval or _interval(source, names, times, kind)
        lengths = np.full(len(names), interval)
        if options.interval is None:
            span = "one year" if interval == 1 else "a quarter" if interval == 0.25 else "a month"
            notes.append(f"Each table was taken to span {span}. If not, give --interval.")
    order = np.arange(len(names)) if times is None else np.argsort(times)
    lengths = lengths[order]
    starts = np.cumsum(lengths) - lengths
    if times is not None and kind != "numbers":
        starts = times[order]
        if (np.diff(starts) < 0.98 * np.minimum(lengths[:-1], lengths[1:])).any():
            notes.append(
                "The periods overlap, so the same moves are counted more than once and the bands "
                "are too narrow. Keep periods that follow one another."
            )
    labels = tuple(period_name(names[index]) for index in order)
    return Periods(labels, starts, lengths), np.argsort(order)[entries.period]
