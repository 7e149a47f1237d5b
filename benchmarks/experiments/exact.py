"""Exact long-run costs of a lost-sales system with independent whole-unit demand.

A state is the stock on hand after the day's delivery, then the `lead_time - 1` open orders,
oldest first. The holding cost is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from invevolve.arrays import Floats, Ints

Rule = Callable[[Ints], Ints]
"""Given a state per row, returns the order for each."""

_TOLERANCE = 1e-6
_MAX_SWEEPS = 5_000
_MAX_STATES = 2_000_000
_RADIX = 1 << 12
# Only part of each step is taken, so that a periodic chain converges too.
_STEP = 0.9


@dataclass(frozen=True, eq=False)
class System:
    """`pmf[d]` is the chance of a demand of `d`, and `penalty` the cost of a lost sale."""

    pmf: Floats
    penalty: float
    lead_time: int

    def day_costs(self, size: int) -> Floats:
        """The expected cost of a day that starts with 0, 1, ... units on hand."""
        surplus = np.arange(size)[:, None] - np.arange(len(self.pmf))
        return np.where(surplus > 0, surplus, -self.penalty * surplus) @ self.pmf

    def leftovers(self, size: int) -> Floats:
        """Row x holds the chances that 0, 1, ... units are left of x."""
        sold = np.arange(size)[:, None] - np.arange(size)
        chances = np.where(sold >= 0, np.pad(self.pmf, (0, size))[sold], 0)
        chances[:, 0] = np.maximum(1 - chances[:, 1:].sum(axis=1), 0)
        return chances

    def fractile(self, days: int) -> int:
        """The newsvendor quantity for the demand of `days` days."""
        total = reduce(np.convolve, [self.pmf] * days)
        return int(np.searchsorted(total.cumsum(), self.penalty / (self.penalty + 1)))


@dataclass(frozen=True, eq=False)
class Solution:
    """`regret[*state, order]` is what that order costs in all, beyond the best one."""

    cost: float
    regret: Floats

    def orders(self, states: Ints) -> Ints:
        return self.regret[tuple(states.T)].argmin(axis=1)


def solve(system: System, slack: int = 2) -> Solution:
    """The optimum, by relative value iteration.

    No optimal order exceeds one day's newsvendor quantity, or lifts the position above that of
    `lead_time + 1` days. The tables reach `slack` units past both bounds.
    """
    stocks = system.fractile(system.lead_time + 1) + slack + 1
    orders = system.fractile(1) + slack + 1
    shape = (stocks, *[orders] * (system.lead_time - 1))
    leftovers, costs = system.leftovers(stocks), system.day_costs(stocks)
    costs = costs.reshape(-1, *[1] * (system.lead_time - 1))
    values, ahead = np.zeros(shape), np.empty((orders, stocks, orders ** (system.lead_time - 1)))
    for _ in range(_MAX_SWEEPS):
        # Stock past the table's end is never reached from a state within the bounds.
        padded = np.pad(values.reshape(stocks, -1), ((0, orders), (0, 0)), mode="edge")
        for arriving in range(orders):
            np.matmul(leftovers, padded[arriving : arriving + stocks], out=ahead[arriving])
        choices = ahead.reshape(orders, *shape).swapaxes(0, 1)
        best = reduce(np.minimum, np.moveaxis(choices, -1, 0))
        change = costs + best - values
        if np.ptp(change) < _TOLERANCE * change.max():
            regret = np.subtract(choices, best[..., None], order="C")
            return Solution(float(change.min() + change.max()) / 2, regret)
        values += _STEP * (change - change.flat[0])
    raise RuntimeError("value iteration did not converge")


def long_run_cost(system: System, rule: Rule) -> float:
    """The average cost of a rule, over the states that it reaches from an empty shelf."""
    states, orders = _reachable(system, rule)
    codes, size = _codes(states), int(states[:, 0].max()) + 1
    origin, left, successors = _successors(system, states, orders)
    chances = system.leftovers(size)[states[origin, 0], left]
    step = sparse.csr_array(
        (chances, (origin, np.searchsorted(codes, successors))), shape=(len(codes),) * 2
    ).T
    shares, costs = np.eye(1, len(codes))[0], system.day_costs(size)[states[:, 0]]
    for _ in range(_MAX_SWEEPS):
        change = step @ shares - shares
        shares += _STEP * change
        if np.abs(change).sum() < _TOLERANCE / 10:
            return float(shares @ costs)
    raise RuntimeError("the rule's stock does not settle")


def _reachable(system: System, rule: Rule) -> tuple[Ints, Ints]:
    """States in the order of their codes, and the rule's order in each."""
    known, new, orders = [], np.zeros(1, dtype=np.int64), []
    while len(new):
        states = _states(new, system.lead_time)
        known.append(new)
        orders.append(rule(states))
        if sum(map(len, known)) > _MAX_STATES or (states.sum(axis=1) + orders[-1]).max() >= _RADIX:
            raise RuntimeError("the rule's stock grows without limit")
        new = np.setdiff1d(_successors(system, states, orders[-1])[2], np.concatenate(known))
    ranks = np.argsort(codes := np.concatenate(known))
    return _states(codes[ranks], system.lead_time), np.concatenate(orders)[ranks]


def _successors(system: System, states: Ints, orders: Ints) -> tuple[Ints, Ints, Ints]:
    """For every state and possible leftover: the state's row, the leftover, and the next code."""
    origin, left = np.nonzero((system.leftovers(states[:, 0].max() + 1) > 1e-14)[states[:, 0]])
    return origin, left, _codes(np.column_stack([states[:, 1:], orders]))[origin] + left


def _codes(states: Ints) -> Ints:
    return states @ _RADIX ** np.arange(states.shape[1])


def _states(codes: Ints, lead_time: int) -> Ints:
    return codes[:, None] // _RADIX ** np.arange(lead_time) % _RADIX
