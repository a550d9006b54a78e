"""The data as the likelihood takes them."""

import numpy as np

from bayesmig.data.migrations import Migrations
from bayesmig.markov.likelihood import Evidence, make_panel


def evidence_of(data: Migrations, period: int | None = None) -> Evidence:
    """One period's evidence, or that of all periods together."""
    statistics = data.statistics
    periods = slice(None) if period is None else slice(period, period + 1)
    records = statistics.records
    number = records.number * (1 if period is None else records.period == period)
    return Evidence(
        make_panel(records.gap, records.origin, records.destination, records.ending, number),
        np.array(statistics.jumps[periods].sum(axis=(0, 1)), order="C"),
        np.array(statistics.exposure[periods].sum(axis=(0, 1)), order="C"),
    )
