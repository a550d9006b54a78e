"""Which obligors default, given each scenario's PDs."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import leaf


class Book(NamedTuple):
    """The obligors, sorted by cell. A cell is a sector and a grade."""

    bounds: Ints
    exposure: Floats
    # Its whole intervals, plus the share of the next one's defaults that come before it matures.
    maturity: Floats
    # From this interval on, its defaults have a discount factor of their own.
    last_interval: Ints
    last_discount: Floats
    # Each interval's, for all other defaults.
    discounts: Floats
    seniority: Ints
    # Single defaults' LGDs (seniority, outcome), and each row's mean.
    outcomes: Floats
    usual: Floats
    # An obligor's own LGD, which is certain; NaN if it has none.
    lgd: Floats


@leaf
def add_losses(
    rng: np.random.Generator, book: Book, pds: Floats, lgds: Floats, losses: Floats
) -> None:
    """Fill in the discounted `losses` (scenario, interval).

    `pds` (scenario, cell, interval) are cumulative; `lgds` (scenario, seniority, interval) are
    means. Obligors are independent given those, so exponential gaps lead from one default straight
    to the next, and the cost is that of the defaults and not of the obligors.
    """
    intervals, outcomes, gap = pds.shape[2], book.outcomes.shape[1], rng.standard_exponential()
    for scenario in range(len(pds)):
        for cell in range(pds.shape[1]):
            place, end, total = book.bounds[cell], book.bounds[cell + 1], pds[scenario, cell, -1]
            if place == end or not total > 0:
                continue
            hazard = -math.log1p(-min(total, 1 - 1e-16))
            stride = 1 / hazard
            while gap * stride < end - place:
                obligor = place + int(gap * stride)
                place, gap, interval = obligor + 1, rng.standard_exponential(), 0
                if intervals > 1 or book.maturity[obligor] < 1:
                    level, before = rng.random() * total, 0.0
                    while pds[scenario, cell, interval] < level:
                        before, interval = pds[scenario, cell, interval], interval + 1
                    share = (level - before) / (pds[scenario, cell, interval] - before)
                    if interval + share > book.maturity[obligor]:
                        continue
                own = book.seniority[obligor]
                lgd = lgds[scenario, own, interval]
                if not math.isnan(book.lgd[obligor]):
                    lgd = book.lgd[obligor]
                elif outcomes > 1:
                    # An outcome is squeezed toward 0 or 1, so that its mean is the scenario's.
                    drawn, usual = book.outcomes[own, int(rng.random() * outcomes)], book.usual[own]
                    lgd = (
                        drawn * lgd / usual
                        if lgd < usual
                        else 1 - (1 - drawn) * (1 - lgd) / (1 - usual)
                    )
                discount = book.discounts[interval]
                if interval >= book.last_interval[obligor]:
                    discount = book.last_discount[obligor]
                losses[scenario, interval] += book.exposure[obligor] * lgd * discount
            gap = max(gap - (end - place) * hazard, 0.0)
