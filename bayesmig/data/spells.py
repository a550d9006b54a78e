"""What data keep of each obligor's rating spells, for the few methods that follow obligors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

from bayesmig._arrays import Floats, Ints
from bayesmig.data.follow_up import FollowUp
from bayesmig.data.steps import Steps


@runtime_checkable
class Spells(Protocol):
    """Times are in years from the first period's start, or else from the first rating."""

    @property
    def span(self) -> float:
        """When observation ends."""

    def first_time(self) -> float:
        """Of the first rating."""

    def pooled(self) -> "Spells":
        """With all strata as one."""

    def follow_up(self, *, each_period: bool = False) -> FollowUp:
        """Of yearly cohorts, or of one at the start of each period."""

    def steps(self) -> Steps: ...

    def changes(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Each change's time, origin and destination, and the obligors then in its origin."""


@dataclass(frozen=True, eq=False)
class PendingFollowUp:
    """A follow-up that is worked out when first asked for, so that plain reading stays fast."""

    spells: Spells

    @cached_property
    def result(self) -> FollowUp:
        return self.spells.follow_up()
