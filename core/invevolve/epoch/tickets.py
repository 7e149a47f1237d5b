"""How a cohort spends its error rate over its life, on however many finalists it will ever have.

Each simple rule has a quarter of it. Every other finalist gets a ticket when it first comes up, and
the tickets' shares add up to the rest.
"""

from collections.abc import Mapping, Sequence
from datetime import date

from invevolve.deployment.result import EpochRecord, Ticket
from invevolve.replay.tuning import Proposal

SIMPLE_AMONG = 4


def among(number: int) -> int:
    """The ticket of that number gets one part in so many.

    >>> among(1), among(2), among(10), round(sum(1 / among(n) for n in range(1, 9999)), 3)
    (4, 12, 220, 0.5)
    """
    return 2 * number * (number + 1)


class Tickets:
    """Those of `records`, and new ones that start `since`. `issued` counts them all."""

    def __init__(self, records: Sequence[EpochRecord], since: date) -> None:
        self._since, self.issued = since, records[-1].finalists_so_far if records else 0
        self._held = {
            finalist.proposal.pair: finalist.ticket
            for record in records
            for finalist in record.contenders
            if finalist.ticket
        }

    def of(self, proposal: Proposal, values: Mapping[str, float], rivals: int = 1) -> Ticket:
        """`rivals` is how many it was picked from with some of these periods in view."""
        if ticket := self._held.get(proposal.pair):
            return ticket
        self.issued += 1
        return Ticket(self._since, among(self.issued) * rivals, values)
