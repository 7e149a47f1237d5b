"""A tuned policy, the periods and SKUs that it is tuned on, and what its orders cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.gate.outcome import Outcome
from invevolve.replay.simulation.accounting import account, total_costs
from invevolve.replay.simulation.scenario import Scenario
from invevolve.seams import Proposal, Replay

SAMPLE_SIZE = 256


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
        values = {name: float(column[row]) for name, column in self.replay.values.items()}
        proposal = self.proposal
        return FittedPolicy(proposal.source, proposal.proposer, values, proposal.forecaster)

    def policies(self) -> SkuPolicies:
        return [self.fitted(row) for row in range(len(self.replay.orders))]

    def medians(self) -> dict[str, float]:
        return {name: float(np.median(column)) for name, column in self.replay.values.items()}


def fit_window(cohort: Cohort, before: int, days: int | None = None) -> Window:
    return Window(max(0, before - (days or cohort.calendar.memory)), before)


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
