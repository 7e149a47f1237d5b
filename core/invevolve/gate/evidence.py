"""What a certifier is given: demand, terms and orders. It never sees or runs a policy's code."""

from dataclasses import dataclass
from typing import Literal

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.errors import InputError
from invevolve.options import OPTIONS
from invevolve.replay.simulation.stock import Stock

GateName = Literal["cohort", "block-t", "hoeffding", "none"]
INCUMBENT = "incumbent"
GATES = OPTIONS["gate"].choices


@dataclass(frozen=True)
class Gate:
    """The gate and its thresholds.

    `error_rate` is the paper's δ. `min_improvement` is its ε, as a share of the reference's cost.
    `gain_bound` is Hoeffding's B, in cost per SKU-day; without it, B is taken from the data.
    """

    name: GateName = "cohort"
    error_rate: float = OPTIONS["error_rate"].default
    min_improvement: float = OPTIONS["min_improvement"].default
    gain_bound: float | None = None
    min_fill_rate: float = 0.0

    def __post_init__(self) -> None:
        if self.name not in GATES:
            raise InputError(f"the gate must be one of {', '.join(GATES)}, not {self.name!r}")
        if not 0 < self.error_rate < 0.5:
            raise InputError(f"the error rate must be between 0 and 0.5, not {self.error_rate:g}")
        if not 0 <= self.min_improvement <= 1:
            raise InputError("the minimum improvement must be a share between 0 and 1")
        if not 0 <= self.min_fill_rate <= 1:
            raise InputError("the minimum fill rate must be a share between 0 and 1")
        if self.gain_bound is not None and not 0 < self.gain_bound < float("inf"):
            raise InputError("the gain bound must be a positive number")

    @property
    def per_sku(self) -> bool:
        return self.name in ("block-t", "hoeffding")


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's orders over the evidence window.

    A `fallback` belongs to the starting pool. `chosen_among` is how many policies it could have
    been, given a choice that was made with some of these same days in view. On held-out days,
    entries come in the search's order. The `incumbent` among them stays until it is beaten.
    """

    id: str
    orders: Floats
    fallback: bool = False
    chosen_among: int = 1
    incumbent: bool = False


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
