"""What a certifier is given: demand, terms and orders. It never sees or runs a policy's code."""

from dataclasses import dataclass
from typing import Protocol

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.gate.certificate import Certificate
from invevolve.options import GateName, SearchOptions
from invevolve.shop.state import Stock

INCUMBENT = "incumbent"
_USUAL = SearchOptions()


@dataclass(frozen=True)
class Gate:
    """The gate and its thresholds.

    `error_rate` is the paper's δ. `min_improvement` is its ε, as a share of the reference's cost.
    `gain_bound` is Hoeffding's B, in cost per SKU-day; without it, B is taken from the data.
    """

    name: GateName = "cohort"
    error_rate: float = _USUAL.error_rate
    min_improvement: float = _USUAL.min_improvement
    gain_bound: float | None = None
    min_fill_rate: float = 0.0

    def __post_init__(self) -> None:
        SearchOptions.among({**vars(self), "gate": self.name})  # it may have come over a network

    @classmethod
    def of(cls, options: SearchOptions) -> "Gate":
        thresholds = options.error_rate, options.min_improvement, options.gain_bound
        return cls(options.gate, *thresholds, options.min_fill_rate)

    @property
    def per_sku(self) -> bool:
        return self.name in ("block-t", "hoeffding")


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's orders over the evidence window.

    Under a per-SKU gate, a `fallback` belongs to the starting pool. Under the cohort gate it may
    order if nothing passes, and entries come in the order of preference. Each is judged from the
    period `since` on, with one part in `chosen_among` of the error rate, or less if the entries'
    parts add up to more than the whole. The `incumbent` stays until it is beaten.
    """

    id: str
    orders: Floats
    fallback: bool = False
    chosen_among: int = 1
    incumbent: bool = False
    since: int = 0


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every policy starts `window` from `opening`; days before `scored_from` are warm-up.

    `shift_margins` (ξ) has one share of the reference's cost per certificate. `held_out` is true
    if no scored day guided the search or the fitting. `rounds` is the search's budget, J.
    """

    cohort: Cohort
    window: Window
    scored_from: int
    opening: Stock
    reference_orders: Floats
    entries: tuple[Entry, ...]
    gate: Gate
    shift_margins: Floats
    held_out: bool
    rounds: int

    def error_rate_of(self, entry: Entry) -> float:
        spent = max(sum(1 / other.chosen_among for other in self.entries), 1)
        return self.gate.error_rate / entry.chosen_among / spent


class Certifier(Protocol):
    def certify(self, evidence: Evidence) -> list[Certificate]:
        """One certificate for the cohort, or one per SKU under a per-SKU gate."""
