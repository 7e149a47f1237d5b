"""A cohort's inputs and a policy's replay as arrays, with a row per SKU and a column per period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import TERM
from invevolve.policy.policy import Policy
from invevolve.replay import inputs
from invevolve.replay.simulation.statistics import statistics_of
from invevolve.replay.tuning import Tuning
from invevolve.shop.ledger import Costs, Ledger, advance


def input_array(name: str, cohort: Cohort) -> Floats:
    """A key of `kwargs` as known on each morning. A list ahead has a third axis."""
    periods, count = np.arange(cohort.periods), len(cohort.skus)
    if name not in (offered := [n for n in inputs.describe_inputs(cohort) if n not in inputs.AGES]):
        raise KeyError(f"{name} is not among {', '.join(offered)}")
    given = inputs.input_named(name, cohort)
    table = np.broadcast_to(given.table, (count, given.table.shape[1]))
    starts = periods if given.offsets is None else given.offsets[0, periods].astype(np.int64)
    if given.shape == inputs.Shape.AHEAD:
        reach = cohort.lead_times.max() + given.cover if given.cover else cohort.reach
        values = table[:, starts[:, None] + np.arange(reach)]
        return values if given.scale is None else values * given.scale[:, periods, None]
    if given.shape == inputs.Shape.FIXED:
        return table[:, 0 * periods]
    return table[:, periods if given.offsets is None else starts[-1] + periods]


@dataclass(frozen=True, eq=False)
class Run:
    """The periods that are not scored are masked, so that sums and means leave them out."""

    tuning: Tuning
    text: str

    def __str__(self) -> str:
        return self.text

    @property
    def cohort(self) -> Cohort:
        return self.tuning.scenario.cohort

    def input(self, name: str) -> Floats:
        """With the policy's own forecast terms."""
        return input_array(name, self.cohort)

    @property
    def values(self) -> Mapping[str, Floats]:
        return self.tuning.replay.values

    @cached_property
    def statistics(self) -> dict[str, Floats]:
        policy = Policy.parse(self.tuning.proposal.source)
        found = statistics_of(policy, self.cohort, inputs.inputs_for(policy, self.cohort))
        return {name: table[:, :-1] for name, table in found.tables.items()}

    @property
    def terms(self) -> dict[str, Floats]:
        tables = self.cohort.term_values.tables if self.cohort.term_values else {}
        return {n.removeprefix(TERM): t[:, : self.cohort.periods] for n, t in tables.items()}

    @property
    def cost(self) -> Floats:
        return self._scored(self._ledger.cost)

    @property
    def costs(self) -> dict[str, Floats]:
        return dict(zip(Costs._fields, map(self._scored, self._ledger.itemised()), strict=True))

    @property
    def orders(self) -> Floats:
        return self._scored(self._ledger.orders)

    @property
    def on_hand(self) -> Floats:
        return self._scored(self._ledger.on_hand)

    @property
    def left(self) -> Floats:
        return self._scored(self._ledger.left)

    @property
    def lost(self) -> Floats:
        return self._scored(self._ledger.lost)

    @property
    def wasted(self) -> Floats:
        return self._scored(self._ledger.wasted)

    @cached_property
    def expiring(self) -> Floats:
        """A third axis has the stock on hand by the periods that it keeps after this one."""
        cohort, scenario, ledger = self.cohort, self.tuning.scenario, self._ledger
        lives, stock = cohort.term("shelf_life").astype(np.int64), scenario.opening
        lots = np.zeros((max(lives.max(), 1), *ledger.orders.shape))
        for column, period in enumerate(range(scenario.window.start, scenario.window.stop)):
            if stock.lots is not None:
                lots[: stock.lots.shape[1], :, column] = stock.lots.T
            arrived = ledger.on_hand[:, column] - lots[:, :, column].sum(axis=0)
            lots[lives - 1, cohort.rows, column] += arrived * (lives > 0)
            stock = advance(cohort, period, stock, ledger.orders[:, column])
        return np.ma.dstack([self._scored(table) for table in lots])

    @property
    def _ledger(self) -> Ledger:
        assert self.tuning.outcome.ledger is not None
        return self.tuning.outcome.ledger

    def _scored(self, table: Floats) -> Floats:
        periods, first = self.cohort.periods, self.tuning.scenario.scored_from
        assert first is not None
        dated = np.pad(table, ((0, 0), (periods - table.shape[1], 0)))
        return np.ma.masked_array(dated, np.arange(periods) < first[:, None])
