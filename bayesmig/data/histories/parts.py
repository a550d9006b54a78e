"""Histories in parts, each of whole obligors, so that cleaning need not hold them all at once."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from bayesmig.data.histories import cleaning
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

    def ledgers(self) -> list[Any]:
        """Each part's totals."""


def first_cleaning(seen: Observations) -> Part:
    ledger = Ledger(len(seen.row))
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

    def ledgers(self) -> list[Any]:
        return [self.ledger.totals()]
