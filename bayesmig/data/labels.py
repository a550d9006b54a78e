"""From the labels in a file to states in their order."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Bools, Ints
from bayesmig._checks import listed
from bayesmig.data import absorbing, agencies, loan_states
from bayesmig.data.io.cells import shown
from bayesmig.data.io.limits import MOST_LABELS, MOST_STATES, check_limit
from bayesmig.data.io.options import Options
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

WITHDRAWN, BLANK = -1, -2
_INTEGER = re.compile(r"[+-]?\d{1,9}([.,]0*)?")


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
    # They are the last of the states.
    exits: tuple[str, ...] = ()

    def find(self, label: str, keyword: str) -> int:
        """The state that an option names."""
        index = find_state(_mapped(label, self.options), self.states, self.options.fold_notches)
        index = find_state(label, self.states, fold=False) if index is None else index
        if index is None:
            raise InputError(
                f"{option(keyword)} names {label!r}, which is no state of {self.source}. The "
                f"states are {listed(self.states, 30)}; {option('states')} can add one that the "
                "data lack."
            )
        return index

    def place_of(self, label: str) -> float | None:
        """A label's state; or, for a grade that the scale lacks, a half between its neighbours."""
        label = _mapped(label, self.options)
        index = find_state(label, self.states, self.options.fold_notches)
        if index is not None:
            return index
        rank, ranks = _rank(label), [_rank(state) for state in self._ranked]
        ladder = [own for own in ranks if own is not None]
        # Only a default at the end may be without a rank.
        if rank is None or None in ranks[:-1] or not ladder or ladder != sorted(ladder):
            return None
        if rank in ladder or {len(own) for own in ladder} != {len(rank)}:
            return None
        return sum(own < rank for own in ladder) - 0.5

    @property
    def _ranked(self) -> tuple[str, ...]:
        """The grades and default."""
        return self.states[: len(self.states) - len(self.exits)]

    def named_default(self) -> int | None:
        """The state that the user names as default, or the last if it is called default."""
        named = self.options.default
        if named is not None:
            return None if named.lower() == "none" else self.find(named, "default")
        called = [n for n, state in enumerate(self._ranked) if agencies.is_default(state)]
        if called and (called[-1] == len(self._ranked) - 1 or len(self.states[called[-1]]) > 2):
            return called[-1]
        return None

    def scale(self, left: Bools, seen: Bools) -> Scale:
        """The scale, given which states the data show being left, and which being entered."""
        final = [state for n, state in enumerate(self._ranked) if seen[n] and not left[n]]
        default = self.named_default()
        if default is None and self.options.default is None:
            default = self._guessed_default(left, final)
        name = None if default is None else self.states[default]
        # Some scales put default first, as grade 0.
        beyond = self._ranked[default + 1 :] if default and self.ordered else ()
        live = [state for state in final if state != name]
        absorbing.check_live(self.source, live, beyond, self.exits, self.options, self.notes)
        return Scale(self.states, name, self.ordered, self._allowed(default), self.exits)

    def _guessed_default(self, left: Bools, final: list[str]) -> int | None:
        last = len(self._ranked) - 1
        name = self.states[last]
        misplaced = [state for state in self._ranked if agencies.is_default(state)]
        if misplaced and (left[last] or not self.options.states):
            if misplaced[0] in final:
                absorbing.check_one_candidate(self.source, final, self.exits, self.options)
            raise InputError(
                f"{self.source}: {misplaced[0]} is not the last state, so it was not taken for "
                f"default. Please {absorbing.own_scale()} ({option('default', 'none')} if there "
                "is none)."
            )
        if absorbing.loan_default(self._ranked, self.notes):
            return last
        if not self.agency and not left[last] and (name in final or self.options.states):
            absorbing.check_one_candidate(self.source, final, self.exits, self.options)
            if not loan_states.is_closure(name):
                self.notes.append(
                    f"{name} was taken for default: it comes last and is never left. If it is "
                    f"not, give {option('default')}, and {option('exits')} if it is an exit."
                )
                return last
        example = "D" if self.agency else name
        self.notes.append(
            f"No state is default, so there are no PDs. Name one, as in "
            f"{option('default', example)}."
        )
        return None

    def _allowed(self, default: int | None) -> Bools:
        allowed = ~np.eye(len(self.states), dtype=bool)
        absorbed = np.arange(len(self.states)) >= len(self._ranked)
        if default is not None:
            absorbed[default] = True
        if self.options.allow is not None:
            allowed[:] = False
            for start, end in self.options.allow:
                i, j = self.find(start, "allow"), self.find(end, "allow")
                if i == j or absorbed[i]:
                    state = "default" if i == default else "an exit"
                    cause = "is no move" if i == j else f"leaves {state}, which is never left"
                    raise InputError(f"{option('allow', f'{start}:{end}')} {cause}. Leave it out.")
                allowed[i, j] = True
        allowed[absorbed] = False
        if not allowed.any():
            raise InputError(
                f"{self.source}: no move is possible. Give at least one live state with "
                f"{option('states')}, and at least one move if you give {option('allow')}."
            )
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


def _supervision_as_default(labels: list[str], exits: list[str], options: Options) -> list[str]:
    """R is a default on an agency's scale, unless an option makes it a state."""
    targets = [new for _, new in options.mapping or ()]
    named = [*(options.states or ()), *targets, options.default or ""]
    if any(map(agencies.is_supervision, named)) or (options.default or "").lower() == "none":
        return labels
    default = options.default or "D"
    others = [
        label
        for label in options.states or labels
        if label and label != default and label not in exits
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


def _distinct(labels: list[str]) -> list[str]:
    """The first spelling of each state."""
    first = {_meaning(label, fold=False): label for label in reversed(labels)}
    return sorted(first.values(), key=labels.index)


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
            f"The grades are numbers; {states[0]} was taken as best. If not, give "
            f"{option('states')}."
        )
        return states, True
    if options.mapping:
        order = list(dict.fromkeys(new for _, new in options.mapping))
        if labels and all(label in order for label in labels):
            return [state for state in order if not agencies.is_withdrawal(state)], True
    states = _distinct(labels)
    if buckets := loan_states.in_order(states):
        return buckets, True
    if not in_order:
        return None
    if len(states) > 2 and states == sorted(states, key=str.casefold):
        notes.append(
            "The labels stand in alphabetical order, which says nothing of their rank, so the "
            f"states are treated as unordered. {option('states')} gives an order, best first."
        )
        return states, False
    return states, True


def exits_among(labels: Sequence[str], options: Options) -> list[str]:
    """The exits: those that the user names, or else the labels that have an exit's usual name."""
    known = [*(options.states or ()), *(_mapped(label, options) for label in labels if label)]
    known = _distinct(known)
    if options.exits is None:
        default = (options.default or "").casefold()
        return [x for x in known if loan_states.is_exit(x) and x.casefold() != default]
    names = [_mapped(name, options) for name in options.exits]
    places = [find_state(name, known, fold=False) for name in names]
    return _distinct([x if n is None else known[n] for x, n in zip(names, places, strict=True)])


def _check_exits(source: str, exits: list[str], labels: list[str], options: Options) -> None:
    known = [*(options.states or ()), *filter(None, labels)]
    for name in exits:
        if name not in known:
            raise InputError(
                f"{option('exits')} names {name!r}, which is no state of {source}. Its labels are "
                f"{listed(dict.fromkeys(known), 30)}; {option('states')} can add one that the "
                "data lack."
            )
    if options.default and find_state(options.default, exits, fold=False) is not None:
        raise InputError(
            f"{option('default')} and {option('exits')} both name {options.default}. Exits are "
            "the absorbing states beside default, so leave it out of them."
        )


def _later_buckets_as_default(labels: list[str], rated: list[str], options: Options) -> list[str]:
    """A loan that is charged off, or in a bucket beyond default, has defaulted."""
    buckets = None if options.states else loan_states.in_order(_distinct(rated))
    if not buckets:
        return labels
    first = find_state(options.default or "", buckets, fold=False)
    if options.default is None:
        first = next((n for n, state in enumerate(buckets) if agencies.is_default(state)), None)
    if first is None:
        return labels
    later = buckets[first + 1 :]
    return [x if find_state(x, later, fold=False) is None else buckets[first] for x in labels]


def _unknown_ratings(
    rated: list[str], exits: list[str], place: Callable[[str], str], options: Options
) -> InputError:
    strange = [x for x in rated if not (agencies.grade_of(x) or agencies.is_default(x))]
    for is_known in (_INTEGER.fullmatch, loan_states.is_loan_state):
        if 2 * sum(bool(is_known(label)) for label in rated) > len(rated):
            strange = [label for label in strange if not is_known(label)] or strange
    strange = strange or rated
    way_out = (
        f"Correct it, say what it means with {option('mapping')}, name it with "
        f"{option('exits')} if it is absorbing, or {absorbing.own_scale()}."
    )
    if closures := [label for label in strange if loan_states.is_closure(label)]:
        strange = closures
        way_out = absorbing.exit_or_withdrawal(closures, exits, options)
    return InputError(
        f"{place(strange[0])}: {shown(strange[0])} is not a known rating"
        f"{f', nor are {listed(strange[1:])}' if strange[1:] else ''}. {way_out}"
    )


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
    advice = (
        f"Check that the right column holds the ratings, or merge grades with {option('mapping')}."
    )
    check_limit(source, len(labels), MOST_LABELS, "distinct labels", advice)
    mapped = [_mapped(label, options) if label else "" for label in labels]
    exits = exits_among(labels, options)
    _check_exits(source, exits, mapped, options)
    if not in_order:
        # A matrix that lists R gives it a place of its own.
        mapped = _supervision_as_default(mapped, exits, options)

    def is_exit(label: str) -> bool:
        return find_state(label, exits, fold=False) is not None

    def ranked(names: Sequence[str]) -> list[str]:
        """Without blanks, exits and withdrawals. Among the states, NR only names a column."""
        kept = (x for x in dict.fromkeys(names) if x and not is_exit(x))
        return [x for x in kept if x == options.default or not agencies.is_withdrawal(x)]

    mapped = _later_buckets_as_default(mapped, ranked(mapped), options)
    rated = ranked(mapped)
    if options.states:
        states, ordered = ranked(options.states), True
    elif not rated:
        raise InputError(
            f"{source} holds no rating, only blanks, withdrawals or exits. Check the column."
        )
    elif inferred := _infer_states(rated, options, in_order, notes):
        states, ordered = ranked(inferred[0]), inferred[1]
    else:
        raise _unknown_ratings(rated, exits, lambda label: place(mapped.index(label)), options)
    named = options.default
    absent = named and find_state(_mapped(named, options), states, fold=False) is None
    if named and absent and not options.states and agencies.is_default(named):
        states.append(named)
    agency = _agency_states(states, options) is not None
    states += exits
    check_limit(source, len(states), MOST_STATES, "states", advice)
    if len(states) < 2 or states == exits:
        raise InputError(
            f"{source} has only the state {listed(states)}. List all with {option('states')}."
        )

    present = [*rated, *filter(is_exit, mapped)]
    index = {label: find_state(label, states, options.fold_notches) for label in present}
    for label, state in index.items():
        if state is None:
            raise InputError(
                f"{place(mapped.index(label))}: {shown(label)} is not among the states "
                f"{listed(states, 30)}. Add it to {option('states')} or {option('exits')}, or use "
                f"{option('mapping')} or {option('fold_notches', True)}."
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
    if exits and options.exits is None:
        notes.append(
            f"{listed(exits)} {'was taken for an exit' if len(exits) == 1 else 'were taken for exits'}"
            f", after which an obligor cannot default. If not, give {option('exits', 'none')}, or "
            f"{absorbing.mapping_advice(exits, 'NR', options)} for a withdrawal."
        )
    places = np.array(codes, np.int64)
    return Labels(source, tuple(states), places, ordered, agency, options, notes, tuple(exits))
