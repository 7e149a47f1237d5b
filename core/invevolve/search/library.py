"""Policies that one cohort has certified, as seeds for another's search.

Cohorts share days, and with them holidays and weather. So a policy that was written with some of
this cohort's held-out days in view stays out, and one that passed its own gate on them must clear
a higher bar here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from invevolve.errors import PolicyError
from invevolve.options import Period
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.tuning import Proposal
from invevolve.search.pool import LIBRARY, MAX_CANDIDATE_LINES, TRUSTED_PROPOSERS
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render

MOST_SEEDS = 8


@dataclass(frozen=True)
class LibraryEntry:
    """Code and provenance; neither sales nor tuned numbers.

    It was written on the days from `first_day` up to `search_end`, and was one of `finalists` on
    those from there to `last_day`, where it saved at least `saving` of the reference's cost.
    """

    source: str
    proposer: str
    cohort: str
    period: Period
    first_day: date
    search_end: date
    last_day: date
    finalists: int
    saving: float

    def written_on(self, start: date, stop: date) -> bool:
        return self.first_day < stop and start < self.search_end

    def chosen_on(self, start: date, stop: date) -> bool:
        return self.search_end < stop and start <= self.last_day


@dataclass(frozen=True)
class Seeds:
    """`chosen_among` counts all that the seeds could have been, had the held-out days differed."""

    proposals: tuple[Proposal, ...] = ()
    chosen_among: int = 1
    warnings: tuple[str, ...] = ()

    def rivals_of(self, proposal: Proposal, round: int) -> int:
        """A model may have copied a seed. The built-in proposer breeds only from its own."""
        copied = round and self.proposals and proposal.proposer not in TRUSTED_PROPOSERS
        return self.chosen_among if copied or proposal.proposer == LIBRARY else 1


def is_new(source: str) -> bool:
    """Every search starts with the baselines and the built-in seeds anyway."""
    return source not in (*BASELINES.values(), *map(render, SEEDS))


def seeds_from(
    entries: Sequence[LibraryEntry],
    period: Period,
    held_out: tuple[date, date],
    carried: Sequence[Proposal] = (),
) -> Seeds:
    """The newest few, first those of the same period. `carried` are in the pool already."""
    usable: dict[str, LibraryEntry] = {}
    seen, invalid = set(), 0
    for entry in sorted(entries, key=lambda e: (e.last_day, e.cohort, e.source)):
        try:
            id = Policy.parse(entry.source).id
        except PolicyError:
            id = ""
        if not id or entry.source.count("\n") > MAX_CANDIDATE_LINES:
            invalid += 1
        elif entry.written_on(*held_out):
            seen.add(id)
        elif is_new(entry.source):
            usable.setdefault(id, entry)  # its oldest record shares the fewest days
    present = {Policy.parse(proposal.source).id: proposal.proposer for proposal in carried}
    new = [entry for id, entry in reversed(usable.items()) if id not in present]
    offered = sorted(new, key=lambda entry: entry.period != period)[:MOST_SEEDS]
    counted = [*offered, *(entry for id, entry in usable.items() if present.get(id) == LIBRARY)]
    causes = {
        f"written with sales from {held_out[0]} on in view, which are held out here": len(
            seen - usable.keys()
        ),
        "not valid": invalid,
    }
    return Seeds(
        tuple(Proposal(entry.source, LIBRARY) for entry in offered),
        max(sum(max(e.finalists, 1) for e in counted if e.chosen_on(*held_out)), 1),
        tuple(f"Library policies left out as {why}: {n}" for why, n in causes.items() if n),
    )
