"""Histories in parts, each of whole obligors, so that cleaning need not hold them all at once."""

from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from bayesmig._arrays import Ints
from bayesmig.data.histories import added_rows, cleaning
from bayesmig.data.histories.cleaning import Histories, Ledger
from bayesmig.data.histories.observations import Observations

Found = TypeVar("Found")
Part = tuple[Histories, Ledger]


class Parts(Protocol):
    count: int

    def clean(self, rule: Callable[..., Histories], *arguments: Any) -> None:
        """Replace each part's histories by rule(histories, *arguments, ledger)."""

    def survey(self, function: Callable[..., Found], *arguments: Any) -> list[Found]:
        """function(histories, *arguments), for each part that has rows left."""

    def totals(self) -> list[Counter[str]]:
        """Each part's numbers of rows, by the rule that touched them."""

    def touched(self, rule: str) -> list[Ints]:
        """Each part's rows that a rule touched."""


def first_cleaning(seen: Observations, default: int) -> Part:
    """`default` is the state that a column of dates of default leads to."""
    ledger = Ledger(len(seen.row))
    seen = added_rows.with_default_dates(seen, default, ledger)
    return cleaning.one_a_day(cleaning.in_order(seen, ledger), ledger), ledger


class Whole:
    """One part, in memory."""

    count = 1

    def __init__(self, part: Part) -> None:
        self.histories, self.ledger = part

    def clean(self, rule: Callable[..., Histories], *arguments: Any) -> None:
        if len(self.histories.row):
            self.histories = rule(self.histories, *arguments, self.ledger)

    def survey(self, function: Callable[..., Found], *arguments: Any) -> list[Found]:
        return [function(self.histories, *arguments)] if len(self.histories.row) else []

    def totals(self) -> list[Counter[str]]:
        return [self.ledger.totals()]

    def touched(self, rule: str) -> list[Ints]:
        return [self.ledger.touched[rule]] if rule in self.ledger.touched else []
