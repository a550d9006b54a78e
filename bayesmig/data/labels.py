"""From the labels in a file to states in their order."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmig._arrays import Bools, Ints
from bayesmig._checks import listed
from bayesmig.data import agencies
from bayesmig.data.io.cells import shown
from bayesmig.data.io.limits import MOST_LABELS, MOST_STATES, check_limit
from bayesmig.data.io.options import Options
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

WITHDRAWN, BLANK = -1, -2
_INTEGER = re.compile(r"[+-]?\d{1,9}([.,]0*)?")
_OWN_SCALE = "give your scale, best first, with --states and its default with --default"


@dataclass(frozen=True)
class Labels:
    """The states, and each label's place among them (or WITHDRAWN, or BLANK)."""

    source: str
    states: tuple[str, ...]
    codes: Ints
    ordered: bool
    # The labels were an agency's, and so D means default.
    agency: bool
    options: Options
    notes: list[str]

    def find(self, label: str, option: str) -> int:
        """The state that an option names."""
        index = find_state(_mapped(label, self.options), self.states, self.options.fold_notches)
        index = find_state(label, self.states, fold=False) if index is None else index
        if index is None:
            raise InputError(
                f"{option} names {label!r}, which is no state of {self.source}. The states are "
                f"{listed(self.states, 30)}; --states can add one that the data lack."
            )
        return index

    def place_of(self, label: str) -> float | None:
        """A label's state; or, for a grade that the scale lacks, a half between its neighbours."""
        label = _mapped(label, self.options)
        index = find_state(label, self.states, self.options.fold_notches)
        if index is not None:
            return index
        rank, ranks = _rank(label), [_rank(state) for state in self.states]
        ladder = [own for own in ranks if own is not None]
        # Only a default at the end may be without a rank.
        if rank is None or None in ranks[:-1] or not ladder or ladder != sorted(ladder):
            return None
        if rank in ladder or {len(own) for own in ladder} != {len(rank)}:
            return None
        return sum(own < rank for own in ladder) - 0.5

    def named_default(self) -> int | None:
        """The state that --default names, or the last if it is called default."""
        named = self.options.default
        if named is not None:
            return None if named.lower() == "none" else self.find(named, "--default")
        called = [n for n, state in enumerate(self.states) if agencies.is_default(state)]
        if called and (called[-1] == len(self.states) - 1 or len(self.states[called[-1]]) > 2):
            return called[-1]
        return None

    def scale(self, left: Bools, seen: Bools) -> Scale:
        """The scale, given which states the data show being left, and which they show at all."""
        default, last = self.named_default(), len(self.states) - 1
        if default is None and self.options.default is None:
            doubtful = [state for state in self.states if agencies.is_default(state)]
            if doubtful and (left[last] or not self.options.states):
                raise InputError(
                    f"{self.source}: {doubtful[0]} is not the last state, so it was not taken for "
                    f"default. Please {_OWN_SCALE} (--default none if there is none)."
                )
            if not self.agency and not left[last] and (seen[last] or self.options.states):
                default = last
                self.notes.append(
                    f"{self.states[last]} was taken for default: it comes last and is never left. "
                    "If it is not, give --default."
                )
            else:
                self.notes.append("No state is default, so there are no PDs. --default names one.")
        name = None if default is None else self.states[default]
        return Scale(self.states, name, self.ordered, self._allowed(default))

    def _allowed(self, default: int | None) -> Bools:
        allowed = ~np.eye(len(self.states), dtype=bool)
        if self.options.allow is not None:
            allowed[:] = False
            for start, end in self.options.allow:
                i, j = self.find(start, "--allow"), self.find(end, "--allow")
                if i in (j, default):
                    cause = "is no move" if i == j else "leaves default, which is never left"
                    raise InputError(f"--allow {start}:{end} {cause}. Leave it out.")
                allowed[i, j] = True
        if default is not None:
            allowed[default] = False
        if not allowed.any():
            raise InputError("--allow names no move. Give at least one, as in A:B.")
        return allowed


def _meaning(label: str, fold: bool) -> object:
    """A value that two spellings of one state share."""
    if _INTEGER.fullmatch(label):
        return int(re.split("[.,]", label)[0])
    if grade := agencies.grade_of(label):
        return grade.letter, 1 if fold else grade.notch
    return "default" if agencies.is_default(label) else (" ".join(label.casefold().split()),)


def _rank(label: str) -> tuple[int, ...] | None:
    """For sorting an agency's grades, or numbered ones."""
    meaning = _meaning(label, fold=False)
    if isinstance(meaning, int):
        return (meaning,)
    grade = agencies.grade_of(label)
    return None if grade is None else (grade.letter, grade.notch)


def find_state(label: str, states: Sequence[str], fold: bool) -> int | None:
    """The one state that a label names: as written, in another case, or by its meaning."""
    keys: list[Callable[[str], object]] = [str, str.casefold, lambda text: _meaning(text, False)]
    for key in [*keys, lambda text: _meaning(text, fold)]:
        wanted = key(label)
        if found := [index for index, state in enumerate(states) if key(state) == wanted]:
            return found[0] if len(found) == 1 else None
    return None


def _mapped(label: str, options: Options) -> str:
    pairs = options.mapping or ()
    index = find_state(label, [old for old, _ in pairs], fold=False)
    if index is not None:
        return pairs[index][1]
    covering = (new for old, new in pairs if _covers(old, label, options.fold_notches))
    return next(covering, label)


def _covers(old: str, label: str, fold: bool) -> bool:
    """In a mapping, R stands for its marked forms, and a letter grade for its folded notches."""
    if agencies.is_supervision(old):
        return agencies.is_supervision(label)
    grade = agencies.grade_of(old)
    if not fold or grade is None or grade.notched:
        return False
    return _meaning(old, fold=True) == _meaning(label, fold=True)


def _supervision_as_default(labels: list[str], options: Options) -> list[str]:
    """R is a default on an agency's scale, unless an option makes it a state."""
    targets = [new for _, new in options.mapping or ()]
    named = [*(options.states or ()), *targets, options.default or ""]
    if any(map(agencies.is_supervision, named)) or (options.default or "").lower() == "none":
        return labels
    default = options.default or "D"
    others = [
        label
        for label in options.states or labels
        if label and label != default
        if not (agencies.is_supervision(label) or agencies.is_withdrawal(label))
    ]
    # A, B and C alone could be anyone's grades.
    telling = any(len(label) > 1 and agencies.grade_of(label) for label in others)
    if not telling or _agency_states(others, options) is None:
        return labels
    return [default if agencies.is_supervision(label) else label for label in labels]


def spellings(labels: Sequence[str]) -> Ints:
    """A code for each label as written, but for case and spaces; WITHDRAWN for a withdrawal."""
    index: dict[object, int] = {}
    codes = np.full(len(labels), WITHDRAWN, np.int16)
    for place, label in enumerate(labels):
        if not agencies.is_withdrawal(label):
            text = "".join(label.casefold().split())
            key = _meaning(text, fold=False) if _INTEGER.fullmatch(text) else text
            codes[place] = index.setdefault(key, len(index))
    return codes


def _agency_states(labels: list[str], options: Options) -> list[str] | None:
    live = [label for label in labels if not agencies.is_default(label)]
    grades = [grade for label in live if (grade := agencies.grade_of(label))]
    if len(grades) < len(live) or not grades:
        return None
    told = {grade.moodys for grade in grades} - {None}
    moodys = told == {True} or (not told and any(re.match("Aa", label) for label in live))
    fold = options.fold_notches
    by_rank = {(g.letter, 1 if fold else g.notch): g for g in sorted(grades, key=lambda g: g[:3])}
    states = [grade.spelled(moodys=moodys, fold=fold) for grade in by_rank.values()]
    return [*states, "D"] if len(live) < len(labels) else states


def _integer_states(labels: list[str], options: Options) -> list[str] | None:
    default = [label for label in labels if not _INTEGER.fullmatch(label)]
    if not all(agencies.is_default(label) or label == options.default for label in default):
        return None
    numbers = {int(re.split("[.,]", label)[0]) for label in labels if label not in default}
    return [*map(str, sorted(numbers)), *default[:1]] if numbers else None


def _infer_states(
    labels: list[str], options: Options, in_order: bool, notes: list[str]
) -> tuple[list[str], bool] | None:
    """The states, and whether their order is known."""
    named = options.default or "none"
    own_default = [x for x in labels if x.casefold() == named.casefold() != "none"]
    if own_default and not (agencies.is_default(named) or agencies.grade_of(named)):
        rest = _agency_states([label for label in labels if label not in own_default], options)
        if rest:
            return [*rest, own_default[0]], True
    if states := _agency_states(labels, options):
        return states, True
    if states := _integer_states(labels, options):
        notes.append(
            f"The grades are numbers; {states[0]} was taken as best. If not, give --states."
        )
        return states, True
    if options.mapping:
        order = list(dict.fromkeys(new for _, new in options.mapping))
        if all(label in order for label in labels):
            return [state for state in order if not agencies.is_withdrawal(state)], True
    if not in_order:
        return None
    states = list({_meaning(label, fold=False): label for label in reversed(labels)}.values())
    states.sort(key=labels.index)
    if len(states) > 2 and states == sorted(states, key=str.casefold):
        notes.append(
            "The labels stand in alphabetical order, which says nothing of their rank, so the "
            "states are treated as unordered. --states gives an order, best first."
        )
        return states, False
    return states, True


def read_labels(
    source: str,
    labels: Sequence[str],
    place: Callable[[int], str],
    options: Options,
    notes: list[str],
    *,
    in_order: bool = False,
) -> Labels:
    """Give each label its state. "" is a blank. `in_order`: the file lists them best first."""
    advice = "Check that the right column holds the ratings, or merge grades with --mapping."
    check_limit(source, len(labels), MOST_LABELS, "distinct labels", advice)
    mapped = [_mapped(label, options) if label else "" for label in labels]
    if not in_order:
        # A matrix that lists R gives it a place of its own.
        mapped = _supervision_as_default(mapped, options)
    kept = [options.default or "", *(options.states or ())]
    # NR among the --states names a column of an unlabelled matrix; it is never a state.
    gone = {x for x in {*mapped, *kept} if agencies.is_withdrawal(x) and x != options.default}
    rated = list(dict.fromkeys(label for label in mapped if label and label not in gone))
    if options.states:
        states, ordered = [state for state in options.states if state not in gone], True
    elif inferred := _infer_states(rated, options, in_order, notes):
        states, ordered = inferred
    elif not rated:
        raise InputError(
            f"{source} holds no rating, only blanks and withdrawals. Check the column."
        )
    else:
        strange = [x for x in rated if not (agencies.grade_of(x) or agencies.is_default(x))]
        if 2 * sum(map(bool, map(_INTEGER.fullmatch, strange))) > len(rated):
            strange = [label for label in strange if not _INTEGER.fullmatch(label)]
        strange = strange or rated
        raise InputError(
            f"{place(mapped.index(strange[0]))}: {shown(strange[0])} is not a known rating"
            f"{f', nor are {listed(strange[1:])}' if strange[1:] else ''}. Correct it, say what it "
            f"means with --mapping, or {_OWN_SCALE}."
        )
    named = options.default
    absent = named and find_state(_mapped(named, options), states, fold=False) is None
    if named and absent and not options.states and agencies.is_default(named):
        states.append(named)
    check_limit(source, len(states), MOST_STATES, "states", advice)
    if len(states) < 2:
        raise InputError(f"{source} has only the state {listed(states)}. List all with --states.")

    index = {label: find_state(label, states, options.fold_notches) for label in rated}
    for label, state in index.items():
        if state is None:
            raise InputError(
                f"{place(mapped.index(label))}: {shown(label)} is not among the states "
                f"{listed(states, 30)}. Add it to --states, or use --mapping or --fold-notches."
            )
    codes = [index.get(label, WITHDRAWN if label else BLANK) for label in mapped]
    meanings = {**dict(enumerate(states)), WITHDRAWN: "withdrawn"}
    renamed = {
        f"{label} as {meanings[code]}": None
        for label, code in zip(labels, codes, strict=True)
        if code is not None and code != BLANK and label not in (meanings[code], "NR")
    }
    if renamed:
        notes.append(f"Labels were read so: {listed(renamed, 40)}.")
    agency = _agency_states(states, options) is not None
    return Labels(source, tuple(states), np.array(codes, np.int64), ordered, agency, options, notes)
