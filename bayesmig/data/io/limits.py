"""The largest input that is read. docs/data.md states the same figures."""

from bayesmig.errors import InputError

MOST_STATES = 100
MOST_LABELS = 5_000
MOST_PERIODS = 1_200
MOST_SEGMENTS = 200
MOST_FITS = 5_000
MOST_STRATA = 20_000
MOST_ROWS = 50_000_000
MOST_BYTES = 4_000_000_000
# Counts stay exact as floating-point numbers, also when they are added up.
LARGEST_COUNT = 1e12
SPLIT = "Split it by period or segment."


def check_limit(name: str, number: float, most: float, noun: str, advice: str) -> None:
    if number > most:
        raise InputError(f"{name} has {number:,.0f} {noun}; the limit is {most:,.0f}. {advice}")
