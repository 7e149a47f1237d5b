"""One policy on one cohort: compiled where possible, with CPython behind it."""

from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.compiler.values import Unsupported
from invevolve.errors import PolicyError
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING, inputs_for
from invevolve.replay.simulation.compiled import CompiledPolicy
from invevolve.replay.simulation.interpreted import InterpretedPolicy
from invevolve.replay.simulation.statistics import statistics_of
from invevolve.replay.stepping import expected_under, step_through
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock


class Engine:
    """`parameters` maps each name, in column order, to whether it is a whole number.

    `interpreted` says why CPython had to run some or all of it, and is empty otherwise. Ask for a
    `wide` one if many values are to be tried on each SKU, and a `brief` one for a few orders.
    """

    def __init__(
        self,
        policy: Policy,
        cohort: Cohort,
        parameters: Mapping[str, bool],
        pool: Executor | None,
        wide: bool = False,
        brief: bool = False,
    ) -> None:
        inputs = inputs_for(policy, cohort)
        self._statistics = statistics_of(policy, cohort, inputs, pool)
        inputs |= self._statistics.inputs()
        self._pool, self.sees_ages = pool, policy.reads(EXPIRING)
        self._python = InterpretedPolicy(policy, inputs, parameters)
        self._native: CompiledPolicy | None = None
        self.interpreted = self._statistics.interpreted
        try:
            self._native = CompiledPolicy(policy, cohort, inputs, parameters, wide, brief)
        except Unsupported as error:
            place = f"line {error.line}: " if error.line else ""
            self.interpreted = f"{place}the compiler does not handle {error}"
        except RecursionError:
            self.interpreted = "the compiler does not handle calls nested so deeply"

    def native_costs(self, scenario: Scenario, places: Ints, values: Floats) -> Floats:
        """The cost of SKU `places[j]` under each of `values[j]`; infinite where it bails out."""
        if self._native is None:
            return np.full(values.shape[:2], np.inf)
        costs = self._native.costs(scenario, places, values, self._pool)
        return np.where(np.isnan(costs), np.inf, costs)

    def python_costs(self, scenario: Scenario, places: Ints, values: Floats) -> Floats:
        costs = np.full(values.shape[:2], np.inf)
        for job, point in np.ndindex(costs.shape):
            try:
                place = int(places[job])
                costs[job, point] = self._python.replay(scenario, place, values[job, point])[0]
            except PolicyError:
                continue
            self._note_handover()
        return costs

    def orders(self, scenario: Scenario, values: Floats) -> tuple[Floats, dict[int, str]]:
        """Every SKU's orders, and why the policy failed where it did."""
        if self._native is None:
            orders, left = np.zeros((len(values), scenario.window.periods)), np.arange(len(values))
        else:
            orders, left = self._native.orders(scenario, values, self._pool)
        failures = {}
        for place in left.tolist():
            try:
                orders[place] = self._python.replay(scenario, place, values[place])[1]
            except PolicyError as error:
                orders[place], failures[place] = 0, str(error)
            else:
                self._note_handover()
        for place, row in enumerate(scenario.rows.tolist() if self._statistics.failures else ()):
            period, reason = self._statistics.failures.get(row, (scenario.window.stop, ""))
            if period < scenario.window.stop:
                orders[place], failures[place] = 0, reason
        return orders, failures

    def settled_orders(self, scenario: Scenario, values: Floats) -> tuple[Floats, dict[int, str]]:
        """As `orders`, but each period's pass through the purchase order."""
        cohort, rows = scenario.cohort, scenario.rows
        failures: dict[int, str] = {}

        def want(period: int, stock: Stock) -> Floats:
            today = Scenario(cohort, rows, Window(period, period + 1), stock)
            orders, failed = self.orders(today, values)
            failures.update(failed | failures)
            return orders[:, 0]

        def expect(period: int) -> tuple[Floats, Floats]:
            means, variances = expected_under(cohort, period)
            return means[rows], variances[rows]

        part = cohort if np.array_equal(rows, cohort.rows) else cohort.select(rows)
        orders = step_through(part, scenario.window, scenario.opening, want, expect)
        orders[list(failures)] = 0
        return orders, failures

    def _note_handover(self) -> None:
        self.interpreted = self.interpreted or (
            "for some SKUs the compiled code met a case that it leaves to CPython, "
            "such as the mean of an empty list"
        )
