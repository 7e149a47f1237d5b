"""How close each kind of rule can come to the optimum, with every cost computed exactly."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from benchmarks.experiments.exact import Solution, System, long_run_cost
from benchmarks.experiments.full_tuning import evolve_point
from benchmarks.experiments.scenarios import Case, draw
from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.policy.policy import Policy
from invevolve.replay.fitting.space import space_of
from invevolve.replay.simulation.engine import Engine
from invevolve.shop.ledger import account
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock

# By then the running mean and spread of demand, which a rule may read, have settled.
_SETTLED = 20_000
_RUN, _WARM_UP = 4_000, 20
Values = Mapping[str, float]


def best_capped_base_stock(system: System, level: int, cap: int) -> float:
    """The cost that a descent on exact costs reaches, from the given level and cap."""

    @cache
    def cost(point: tuple[int, int]) -> float:
        return long_run_cost(system, lambda s: np.clip(point[0] - s.sum(axis=1), 0, point[1]))

    here = level, cap
    while True:
        around = product(range(here[0] - 2, here[0] + 3), range(here[1] - 1, here[1] + 2))
        if cost(best := min(around, key=cost)) >= cost(here):
            return cost(here)
        here = best


class TunedRule:
    """One policy in one scenario. It may read its stock and the mean and spread of demand."""

    def __init__(self, source: str, scenario: Case, random: np.random.Generator) -> None:
        policy = Policy.parse(source)
        self._parameters = sorted(policy.parameters, key=lambda parameter: parameter.name)
        self._system, self._random = scenario.system, random
        self._cohort: Cohort = draw([scenario], _SETTLED + _RUN, random)
        as_reals = {parameter.name: False for parameter in self._parameters}
        self._engine = Engine(policy, self._cohort, as_reals, None)

    def tune(self, optimum: Solution, starts: Sequence[Values]) -> Values:
        """Minimise the regret of a run's orders, by differential evolution from around `starts`.

        Mean regret is the rule's cost less the optimum's, but without most of the noise of demand.
        """
        cohort, window = self._cohort, Window(_SETTLED, _SETTLED + _RUN)
        space = space_of(self._parameters, cohort, cohort.rows, window)
        points = [self._point(start) for start in starts]
        found = evolve_point(partial(self._regret, optimum, window), space, points, self._random)
        return {p.name: float(x) for p, x in zip(self._parameters, found, strict=True)}

    def exact_cost(self, values: Values) -> float:
        """The long-run cost, with the mean and spread held where they stand after the run."""
        today = Window(self._cohort.periods, self._cohort.periods + 1)

        def rule(states: Ints) -> Ints:
            # Nothing arrives this morning, so the state's first entry is all that is on hand.
            stock = Stock(states[:, 0].astype(float), states[:, 1:].astype(float))
            setting = Scenario(self._cohort, np.zeros(len(states), dtype=np.int64), today, stock)
            points = np.tile(self._point(values), (len(states), 1))
            return self._orders(setting, points)[:, 0].astype(np.int64)

        return long_run_cost(self._system, rule)

    def _point(self, values: Values) -> Floats:
        return np.array([values[parameter.name] for parameter in self._parameters])

    def _regret(self, optimum: Solution, window: Window, points: Floats) -> Floats:
        rows, opening = np.zeros(len(points), dtype=np.int64), Stock.empty(len(points))
        orders = self._orders(Scenario(self._cohort, rows, window, opening), points)
        on_hand = account(self._cohort, rows, window, opening, orders).on_hand
        ages = range(self._system.lead_time - 1, -1, -1)
        columns = [on_hand[:, _WARM_UP:], *(orders[:, _WARM_UP - age : _RUN - age] for age in ages)]
        index, beyond = np.zeros(columns[0].shape), np.zeros(columns[0].shape)
        for column, size in zip(columns, optimum.regret.shape, strict=True):
            within = np.minimum(column, size - 1)
            index = index * size + within
            beyond += column - within  # far past any optimal state: charge its holding cost
        return (optimum.regret.take(index.astype(np.int64)) + beyond).mean(axis=1)

    def _orders(self, setting: Scenario, values: Floats) -> Floats:
        orders, failures = self._engine.orders(setting, values)
        if failures:
            raise RuntimeError(f"the rule failed: {min(failures.values())}")
        return orders
