"""What a `Proposer` is told and gives back, as plain data that can cross a network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.gate.evidence import Gate
from invevolve.options import Tuner
from invevolve.replay.tuning import Proposal


@dataclass(frozen=True)
class Candidate:
    """A valid policy and how it did on the search days.

    Costs are per SKU-day. `score` is `cost` plus an allowance for overfitting; lower is better.
    `safety`, `improvement` and `upside` are the paper's S, I and O, averaged over SKUs.
    `values` holds each parameter's median over SKUs. Round 0 is the fallback pool. `passes`
    counts the SKUs that a per-SKU gate would give it. `feedback` is for the model that wrote it.
    """

    id: str
    name: str
    proposal: Proposal
    round: int
    cost: float
    score: float
    holding_cost: float
    lost_sale_cost: float
    fill_rate: float
    values: Mapping[str, float]
    safety: float
    improvement: float
    upside: float
    interpreted: str = ""
    passes: int = 0
    feedback: str = ""
    waste_cost: float = 0.0
    order_cost: float = 0.0


@dataclass(frozen=True)
class Rejection:
    proposal: Proposal
    round: int
    kind: Literal["invalid", "failed", "duplicate"]
    reason: str


@dataclass(frozen=True, eq=False)
class Scoring:
    """All that it takes to score a policy as the search does. Orders begin with the warm-up.

    `reference` is the user's own, as text. The request's cohort is under `forecaster`.
    """

    gate: Gate
    reference: str | None = None
    tuner: Tuner = "fast"
    forecaster: str = PLAIN
    forecasters: tuple[str, ...] = ()
    shift_margins: tuple[float, ...] = (0.0,)
    comparisons: int = 1
    reference_orders: Floats | None = None
    champion_orders: Floats | None = None


@dataclass(frozen=True, eq=False)
class ProposalRequest:
    """All that a proposer may know. `cohort` ends with the search days, and so hides the rest.

    `round` counts from 1. `champion` is the id of the lowest score in `pool`.
    `tokens_used` is the epoch's total so far, so that a proposer needs no state.
    """

    cohort: Cohort
    window: Window
    round: int
    rounds_left: int
    seed: int
    champion: str | None
    pool: tuple[Candidate, ...]
    rejections: tuple[Rejection, ...] = ()
    tokens_used: int = 0
    scoring: Scoring | None = None


@dataclass(frozen=True)
class Proposals:
    """Each item uses up one round. A reason in `stop` ends the search after these items."""

    items: tuple[Proposal, ...]
    tokens: int = 0
    stop: str = ""


class Proposer(Protocol):
    def propose(self, request: ProposalRequest) -> Proposals:
        """Between one and `rounds_left` proposals, or a reason to stop."""
