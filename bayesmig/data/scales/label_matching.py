"""When two labels name the same state: as written, by their meaning, or through a mapping."""

import functools
import re
from collections.abc import Callable, Sequence

from bayesmig.data.io.options import Options
from bayesmig.data.scales import agencies

INTEGER = re.compile(r"[+-]?\d{1,9}([.,]0*)?")


@functools.lru_cache(maxsize=4096)
def meaning_of(label: str, fold: bool) -> object:
    """A value that two spellings of one state share."""
    if INTEGER.fullmatch(label):
        return int(re.split("[.,]", label)[0])
    if grade := agencies.grade_of(label):
        return grade.letter, 1 if fold else grade.notch
    return "default" if agencies.is_default(label) else (" ".join(label.casefold().split()),)


def rank_of(label: str) -> tuple[int, ...] | None:
    """For sorting an agency's grades, or numbered ones."""
    meaning = meaning_of(label, fold=False)
    if isinstance(meaning, int):
        return (meaning,)
    grade = agencies.grade_of(label)
    return None if grade is None else (grade.letter, grade.notch)


def find_state(label: str, states: Sequence[str], fold: bool) -> int | None:
    """The one state that a label names: as written, in another case, or by its meaning."""
    keys: list[Callable[[str], object]] = [str, str.casefold, lambda text: meaning_of(text, False)]
    for key in [*keys, lambda text: meaning_of(text, fold)]:
        wanted = key(label)
        if found := [index for index, state in enumerate(states) if key(state) == wanted]:
            return found[0] if len(found) == 1 else None
    return None


def mapped_label(label: str, options: Options) -> str:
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
    return meaning_of(old, fold=True) == meaning_of(label, fold=True)


def distinct(labels: list[str]) -> list[str]:
    """The first spelling of each state."""
    first = {meaning_of(label, fold=False): label for label in reversed(labels)}
    return sorted(first.values(), key=labels.index)
