"""Replays in CPython. This is the definition of what a policy orders; compiled code must agree."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import PolicyError
from invevolve.policy import syntax
from invevolve.policy.interpreter import Interpreted, explain
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING, Input, Shape
from invevolve.shop.scenario import (
    MAX_ORDER,
    Scenario,
)
from invevolve.shop.step import run


class InterpretedPolicy:
    def __init__(
        self, policy: Policy, inputs: Mapping[str, Input], parameters: Mapping[str, bool]
    ) -> None:
        self._policy = policy
        self._inputs = {name: given for name, given in inputs.items() if name not in parameters}
        self._parameters = parameters

    def replay(self, scenario: Scenario, place: int, values: Floats) -> tuple[float, Floats]:
        """One SKU's cost and orders. Raises `PolicyError` with the line, cause and date."""
        tables = scenario.tables
        span, terms = scenario.span_of(place), scenario.terms_of(place)
        row, first_period, lead_time = span["row"], span["first_period"], terms["lead_time"]
        events, books = scenario.events_of(place), scenario.books_of(place)
        parameters = {
            name: int(value) if is_whole else float(value)
            for (name, is_whole), value in zip(self._parameters.items(), values, strict=True)
        }
        today = span["start"]

        def decide(
            period: int, cover: int, on_hand: float, pipeline: list[float], expiring: list[float]
        ) -> float:
            nonlocal today
            today = period
            inputs = {
                n: _read(given, row, first_period, period, lead_time + (given.cover or cover))
                for n, given in self._inputs.items()
            }
            keywords = {EXPIRING: expiring, **inputs, **parameters}
            history = events["demand"][first_period:period]
            return _quantity(policy(on_hand, pipeline, history, lead_time, **keywords))

        try:
            with syntax.quietly(), np.errstate(all="ignore"):
                policy = Interpreted(self._policy)
                on_hand = float(tables["opening"][place, 0])
                cost = run(decide, terms, events, span, books, on_hand, None)
        except Exception as error:
            reason = str(error) if isinstance(error, PolicyError) else explain(error)
            raise PolicyError(f"{reason} (on {scenario.cohort.history.date_of(today)})") from None
        if policy.kept_state():
            raise PolicyError("the policy changes a module-level value, and so is not stateless")
        return cost, np.array(books["orders"][scenario.memory :])


def _quantity(result: object) -> float:
    if isinstance(result, np.ndarray) and result.size == 1:
        result = result.item()
    if not isinstance(result, numbers.Real | np.bool_):
        raise PolicyError(f"the policy returned {type(result).__name__}, not a number")
    quantity = float(result)
    if not -np.inf < quantity <= MAX_ORDER:
        raise PolicyError(f"the policy returned {quantity:g}, which is not a usable quantity")
    return quantity


def _read(given: Input, row: int, first_period: int, period: int, ahead: int) -> Any:
    line = given.table[row if len(given.table) > 1 else 0]
    if given.shape == Shape.AHEAD:
        start = period if given.offsets is None else int(given.offsets[0, period])
        values = line[start : start + ahead]
        values = values if given.scale is None else given.scale[row, period] * values
    elif given.shape == Shape.PAST:
        origin = 0 if given.offsets is None else int(given.offsets[0, period])
        values = line[origin + first_period : origin + period]
    else:
        values = line[period if given.shape == Shape.TODAY else 0]
    return (values.astype(int) if given.whole else values).tolist()
