"""A column of previous ratings, which tells the last move of a history's first row."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesmig._arrays import Ints
from bayesmig._checks import counted, listed
from bayesmig.data.histories.cleaning import Histories
from bayesmig.data.histories.last_moves import direction
from bayesmig.data.io import roles
from bayesmig.data.io.cells import shown
from bayesmig.data.io.limits import MOST_LABELS
from bayesmig.data.io.table import Column, Table
from bayesmig.data.labels import Labels
from bayesmig.data.scale import Scale

_UNKNOWN = -1
# Fewer than these can be slips, however short the file.
_FEWEST_CONTRADICTIONS = 3


def previous_column(table: Table, used: Sequence[Column]) -> Column | None:
    found = [
        column for column in table.matching(roles.PREVIOUS_RATING.usual[0]) if column not in used
    ]
    if len(found) > 1:
        table.notes.append(
            f"{listed(shown(column.heading) for column in found)} could each hold the previous "
            "rating, so none was used. Keep one of them."
        )
    return found[0] if len(found) == 1 else None


def _rank(state: Ints) -> Ints:
    """States have odd ranks. The even ones are for grades between them, which the scale lacks."""
    return 2 * state.astype(np.int16) + 1


def ranks(texts: Sequence[str], labels: Labels) -> Ints:
    """Each previous rating's rank, best first."""
    found = np.full(len(texts), _UNKNOWN, np.int16)
    if len(texts) > MOST_LABELS:
        return found
    for index, text in enumerate(texts):
        if text and (place := labels.place_of(text)) is not None:
            found[index] = 2 * place + 1
    return found


def agreement(histories: Histories) -> Counter[str]:
    """How many changes name a previous rating, and how many of those contradict the row before."""
    if histories.previous_rank is None:
        return Counter()
    state, named = histories.state, histories.previous_rank
    before = np.roll(state, 1)
    changes = ~histories.first & (state != before) & (before >= 0) & (named != _UNKNOWN)
    differing = changes & (named != _rank(before))
    return Counter(changes=int(changes.sum()), differing=int(differing.sum()))


def is_trusted(heading: str, totals: Counter[str], notes: list[str]) -> bool:
    """A column called "last rating" may hold the latest rating, and not the previous one."""
    changes, differing = totals["changes"], totals["differing"]
    mismatch = f"differs from the row before at {differing:,} of {counted(changes, 'change')}"
    if 2 * differing > changes and differing >= _FEWEST_CONTRADICTIONS:
        notes.append(f"{shown(heading)} was not used as the previous rating, since it {mismatch}.")
        return False
    note = (
        f"{shown(heading)} was used as the previous rating: it gives the last move of a history's "
        "first row, and adds no jump."
    )
    notes.append(f"{note} It {mismatch}; there the row before counts." if differing else note)
    return True


def with_first_moves(histories: Histories, scale: Scale) -> Histories:
    """The previous ratings turned into last moves. Coming out of default or an exit is no move."""
    named = histories.previous_rank
    if named is None:
        return histories
    known = (named != _UNKNOWN) & ~np.isin(named, _rank(np.flatnonzero(~scale.live)))
    previous = direction(named, _rank(histories.state)) * known
    return histories._replace(previous=previous, previous_rank=None)
