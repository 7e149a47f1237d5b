"""A tuned policy, the periods and SKUs that it is tuned on, and what its orders cost."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.replay.trials import Replay
from invevolve.shop.ledger import account, total_costs
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import Scenario

SAMPLE_SIZE = 256


@dataclass(frozen=True)
class Proposal:
    """`lineage` is the proposer's own note, handed back to it with the candidate.

    The search fills in `forecaster`: a proposer writes rules.
    """

    source: str
    proposer: str
    lineage: str = ""
    forecaster: str = PLAIN

    @property
    def pair(self) -> tuple[str, str]:
        """What makes it one policy, whoever proposed it."""
        return self.source, self.forecaster


@dataclass(frozen=True)
class FittedPolicy:
    """A rule with its numbers for one SKU, and the forecaster that it was tuned with."""

    source: str
    proposer: str
    values: Mapping[str, float]
    forecaster: str = PLAIN


SkuPolicies = Sequence[FittedPolicy]
"""One fitted policy for each SKU of a cohort."""


@dataclass(frozen=True, eq=False)
class Group:
    """The `rows` that order by one rule and forecaster. `values` has a number for each of them."""

    source: str
    forecaster: str
    rows: Ints
    values: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class TunedPolicies(Sequence[FittedPolicy]):
    """`SkuPolicies` kept as columns. Each SKU has the one of `rules` that `chosen` says."""

    rules: Sequence[tuple[Proposal, Mapping[str, Floats]]]
    chosen: Ints

    def __len__(self) -> int:
        return len(self.chosen)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[at] for at in range(len(self))[row]]
        proposal, columns = self.rules[self.chosen[row]]
        values = {name: column.item(row) for name, column in columns.items()}
        return FittedPolicy(proposal.source, proposal.proposer, values, proposal.forecaster)


def groups_of(policies: SkuPolicies) -> Iterator[Group]:
    if isinstance(policies, TunedPolicies):
        for place, (proposal, columns) in enumerate(policies.rules):
            if len(rows := np.flatnonzero(policies.chosen == place)):
                values = {name: column[rows] for name, column in columns.items()}
                yield Group(proposal.source, proposal.forecaster, rows, values)
        return
    members = defaultdict(list)
    for row, fitted in enumerate(policies):
        members[fitted.source, fitted.forecaster].append(row)
    for (source, forecaster), places in members.items():
        names = policies[places[0]].values
        values = {n: np.array([policies[row].values[n] for row in places]) for n in names}
        yield Group(source, forecaster, np.array(places), values)


@dataclass(frozen=True, eq=False)
class Tuning:
    """A policy tuned on some days, and how it did on them."""

    proposal: Proposal
    replay: Replay
    scenario: Scenario

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.scenario, self.replay.orders)

    def total_costs(self) -> Floats:
        return total_costs(self.scenario, self.replay.orders)

    def fitted(self, row: int) -> FittedPolicy:
        return self._policies[row]

    def policies(self) -> SkuPolicies:
        return self._policies

    @cached_property
    def _policies(self) -> SkuPolicies:
        everyone = np.zeros(len(self.replay.orders), np.int64)
        return TunedPolicies([(self.proposal, self.replay.values)], everyone)

    def medians(self) -> dict[str, float]:
        return {name: float(np.median(column)) for name, column in self.replay.values.items()}


def fit_window(cohort: Cohort, before: int, periods: int | None = None) -> Window:
    return Window(max(0, before - (periods or cohort.calendar.memory)), before)


def sample_rows(cohort: Cohort, before: int) -> Ints:
    """Enough SKUs to search and tune shared parameters on: the largest, and a spread of others."""
    if len(cohort.skus) <= SAMPLE_SIZE:
        return cohort.rows
    units = cohort.history.demand[:, fit_window(cohort, before).start : before].sum(axis=1)
    ranked = np.argsort(-units * cohort.term("holding_cost"), kind="stable")
    largest = SAMPLE_SIZE // 8
    spread = np.linspace(largest, len(ranked) - 1, SAMPLE_SIZE - largest).astype(int)
    return np.sort(ranked[[*range(largest), *spread]])


def outcome_of(scenario: Scenario, orders: Floats) -> Outcome:
    assert scenario.scored_from is not None
    ledger = account(scenario.cohort, scenario.rows, scenario.window, scenario.opening, orders)
    return Outcome.of(ledger, scenario.scored_from - scenario.window.start)
