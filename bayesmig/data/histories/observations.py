"""Rating histories as (obligor, time, label), whichever form they came in."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from bayesmig._advice import option
from bayesmig._arrays import Floats, Ints
from bayesmig._checks import listed
from bayesmig.data.io.options import Options
from bayesmig.data.labels import Labels, read_labels
from bayesmig.data.timeline import Timeline


class Observations(NamedTuple):
    # -1 where the id is blank.
    obligor: Ints
    # Indices into `times`, the distinct times. These are NaN for a blank, and infinite for a
    # placeholder.
    time: Ints
    times: Floats
    # A state, WITHDRAWN or BLANK.
    state: Ints
    # The file's row for each.
    row: Ints
    timeline: Timeline
    # The label as written, before folding, mapping and the stripping of marks.
    spelling: Ints | None = None
    stratum: Ints | None = None
    # The rest are from columns of their own: the previous rating's rank, the end of the rating's
    # spell and the date of default. A time that a row lacks is NaN.
    previous_rank: Ints | None = None
    end: Floats | None = None
    default_time: Floats | None = None


def history_labels(
    source: str,
    texts: Sequence[str],
    place: Callable[[int], str],
    options: Options,
    notes: list[str],
) -> Labels:
    """The labels, with a note of the user's grades that have no data, or without those grades."""
    trial = read_labels(source, texts, place, options, [])
    absorbing = {trial.named_default(), *map(trial.states.index, trial.exits)}
    if options.default is None and trial.named_default() is None and not trial.agency:
        # The last state may yet be taken for default.
        absorbing.add(len(trial.states) - len(trial.exits) - 1)
    known = {*trial.codes.tolist(), *absorbing}
    empty = [state for index, state in enumerate(trial.states) if index not in known]
    if empty and options.states and options.drop_empty:
        notes.append(f"These grades have no data, and were dropped: {listed(empty, 30)}.")
        options = replace(options, states=tuple(x for x in options.states if x not in empty))
    elif empty and options.states:
        notes.append(
            f"These grades have no data, so their rates rest on the prior: {listed(empty, 30)}. "
            f"To drop them, give {option('drop_empty', True)}."
        )
    return read_labels(source, texts, place, options, notes)
