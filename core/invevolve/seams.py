"""The seams of an epoch: proposing policies, running them, and certifying them.

In-process classes, the sandbox and the gRPC clients all implement these, so a laptop and a cluster
run the same epoch code. Everything that crosses a seam is plain data. The fourth seam, which
comes before these, is `forecasters.choices.Forecaster`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import Evidence, Gate
from invevolve.replay.simulation.stock import Stock

Tuner = Literal["fast", "optuna"]


@dataclass(frozen=True, eq=False)
class Trial:
    """Tune one policy on `fit`, if given, then replay it over `window` from `opening`.

    `rows` picks the cohort's SKUs, and every array here and in the `Replay` follows it. Parameters
    in `values` are fixed; the others are tuned, starting near `hints` where there is one. Unless a
    shared parameter is being tuned, a SKU's result does not depend on the other rows.
    `window` may end on day `cohort.days + 1`, which yields today's order. Tuning gives its best
    values so far after `seconds`, or after trying `most_points` sets of them; 0 is no limit.
    """

    source: str
    rows: Ints
    window: Window
    opening: Stock
    fit: Window | None = None
    values: Mapping[str, Floats] = field(default_factory=dict)
    hints: Mapping[str, Floats] = field(default_factory=dict)
    tuner: Tuner = "fast"
    seed: int = 0
    seconds: float = 0.0
    most_points: int = 0


@dataclass(frozen=True, eq=False)
class Replay:
    """Orders, never costs: whoever reads them recomputes the cost.

    `failures` maps a position in `Trial.rows` to the reason the policy failed there; that SKU's
    orders are 0. `interpreted` says why the policy ran in CPython or its tuning was cut short,
    and is empty if neither happened.
    """

    orders: Floats
    values: Mapping[str, Floats]
    failures: Mapping[int, str] = field(default_factory=dict)
    interpreted: str = ""

    @classmethod
    def failed(cls, trial: Trial, reason: str) -> "Replay":
        """The result of a trial that failed for every SKU."""
        count = len(trial.rows)
        return cls(np.zeros((count, trial.window.days)), {}, dict.fromkeys(range(count), reason))


class PolicyRunner(Protocol):
    """Calls come one at a time, unless it has an attribute `overlaps` that is true."""

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        """One replay per trial. A bad policy gives failures; it never raises."""


@dataclass(frozen=True)
class Proposal:
    """`lineage` is the proposer's own note, handed back to it with the candidate.

    The search fills in `forecaster`: a proposer writes rules.
    """

    source: str
    proposer: str
    lineage: str = ""
    forecaster: str = PLAIN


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
    reference_cost: float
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


class Certifier(Protocol):
    def certify(self, evidence: Evidence) -> list[Certificate]:
        """One certificate for the cohort, or one per SKU under a per-SKU gate."""
