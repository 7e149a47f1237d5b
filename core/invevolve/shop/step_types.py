"""What the step is given for one SKU. The compiler takes plain records, so these are dicts."""

from collections.abc import Callable
from typing import Generic, TypedDict, TypeVar

from invevolve.arrays import Floats

Amount = TypeVar("Amount", float, Floats)

Decide = Callable[[int, int, float, list[float], list[float]], float]
"""The quantity wanted, from the period, its cover, the stock, the pipeline and the expiries."""
Record = Callable[[int, float, float, float, float, float, float], None]
"""Told the period, the units on sale, left and lost, the cost, and those wasted and received."""


class Prices(TypedDict, Generic[Amount]):
    holding_cost: Amount
    lost_sale_cost: Amount
    waste_cost: Amount
    order_cost: Amount


class StepTerms(Prices[float]):
    """`cover_on` gives the periods that a period's order must last, or 0 if none is taken.

    `longest_wait` is 0 where every order comes as promised. A `pack_size` of 0 rounds nothing.
    """

    lead_time: int
    longest_wait: int
    shelf_life: int
    ages_shown: int
    lifo_share: float
    pack_size: float
    smallest_order: float
    largest_order: float
    cover_on: Callable[[int], int]


class Span(TypedDict):
    """The periods to replay. A period's slot among the orders is `origin` more than its number."""

    origin: int
    start: int
    stop: int
    scored_from: int
    calendar: int
    first_period: int
    row: int
    supplier: int


class Books(TypedDict):
    """`orders` and `lots` are by slot. `late` is room for the orders that are overdue.

    A period's shares of open orders begin at its `shares_at` in the supplier's `outlooks`.
    """

    orders: list[float]
    lots: list[float]
    late: list[int]
    outlooks: list[float]
    shares_at: list[int]


def columns_of(record: type) -> dict[str, bool]:
    """A record's numbers, and whether each is whole."""
    hints = record.__annotations__
    return {name: hint is int for name, hint in hints.items() if name != "cover_on"}
