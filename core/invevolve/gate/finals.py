"""The cohort gate's rule: which finalist is deployed, or whether the incumbent stays."""

from collections.abc import Sequence
from dataclasses import dataclass

from invevolve.gate.contest import REFERENCE, Comparison, Contest
from invevolve.gate.evidence import Entry
from invevolve.shop.outcome import Outcome

# Block means are only nearly normal and nearly independent. The rest of δ is set aside for that.
_SPENT = 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    """Places among the entries. `challenger` is the best other one, and `lead` its paired gain."""

    winner: int
    incumbent: int | None = None
    challenger: int | None = None
    lead: Comparison | None = None


def error_shares(entries: Sequence[Entry]) -> list[float]:
    """Each finalist gets half the share of the one that the search ranked before it.

    >>> import numpy as np
    >>> error_shares([Entry(id, np.zeros((1, 1))) for id in "ab"])
    [0.3333333333333333, 0.16666666666666666]
    """
    total = sum(0.5**at for at in range(len(entries)))
    return [_SPENT * 0.5**at / total / entry.chosen_among for at, entry in enumerate(entries)]


def choose(contest: Contest, entries: Sequence[Entry], outcomes: Sequence[Outcome]) -> Choice:
    gate, assessments = contest.gate, contest.assessments
    gains = [float(assessment.to_reference.gain[0]) for assessment in assessments]
    passed = [at for at, a in enumerate(assessments) if a.feasible[0] or gate.name == "none"]
    incumbent = next((at for at, entry in enumerate(entries) if entry.incumbent), None)
    if incumbent is None:
        return Choice(max(passed, key=gains.__getitem__, default=REFERENCE))
    # The reference must beat it by as much as any other policy.
    needed = contest.min_improvement[0]
    served = [a.fill_rate[0] >= gate.min_fill_rate for a in assessments]
    stands = gate.name == "none" or (gains[incumbent] > -needed and served[incumbent])
    alpha = gate.error_rate / max(len(entries) - 1, 1)
    leads = {
        at: contest.compare(outcome, outcomes[incumbent], alpha)
        for at, outcome in enumerate(outcomes)
        if at != incumbent
    }
    # Two similar policies differ by far less noise than either does from the reference, so one
    # can be shown to beat a certified incumbent where it cannot yet earn a certificate of its own.
    able = [
        at
        for at, lead in leads.items()
        if (at in passed or (stands and served[at] and lead.lower[0] > 0))
        and (lead.gain[0] > needed or not stands)
    ]
    challenger = max(able or leads, key=gains.__getitem__, default=None)
    if challenger is None:
        return Choice(incumbent if stands else REFERENCE, incumbent)
    winner = challenger if able else incumbent if stands else REFERENCE
    return Choice(winner, incumbent, challenger, leads[challenger])
