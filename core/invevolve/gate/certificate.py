"""The record of one gate decision. Costs and gains are per SKU-day."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from invevolve.options import Period

Verdict = Literal["certified", "inconclusive", "rejected"]


@dataclass(frozen=True)
class Bounds:
    """One policy's mean gain over the reference, and the radius around it."""

    policy_id: str
    gain: float
    radius: float
    fill_rate: float
    average_stock: float

    @property
    def lower(self) -> float:
        return self.gain - self.radius

    @property
    def upper(self) -> float:
        return self.gain + self.radius


@dataclass(frozen=True)
class Theory:
    """The paper's promotion-probability and deployment-gap bounds.

    Their inputs cannot be observed, so both are estimates; `note` says how they were made.
    """

    estimated_promotable_share: float
    estimated_promotion_probability: float
    estimated_deployment_gap: float
    note: str


@dataclass(frozen=True)
class Certificate:
    """What was decided for one SKU, or for the whole cohort if `sku` is None.

    `policy_id` is the policy to deploy, or None for the reference. `best` is that policy's bounds,
    or those of the best policy that failed; `considered` lists the leading few. `vetoed` SKUs stay
    on the reference whatever the verdict. A `screen` promises nothing: `assumptions` says why.
    `more_days` is roughly how much more evidence would certify a policy that is ahead.

    An incumbent that stays, or a simple rule that orders because no reference was named, is named
    by `policy_id` even if the verdict is not `certified`. `against_incumbent` is the best other
    finalist's paired gain over the incumbent, and `choice` says in words why the one deployed was
    chosen. `handed_on` is set on some stored certificates: the last date of a comparison by which
    another policy took them over.
    """

    sku: str | None
    gate: str
    kind: Literal["guarantee", "screen"]
    verdict: Verdict
    claim: str
    policy_id: str | None
    best: Bounds | None
    considered: tuple[Bounds, ...]
    reference_cost: float
    reference_fill_rate: float
    reference_average_stock: float
    shift_margin: float
    error_rate: float
    comparisons: int
    first_date: str
    last_date: str
    days: int
    skus: int
    effective_skus: float
    vetoed: tuple[str, ...]
    promotions: tuple[str, ...]
    more_days: int | None
    assumptions: tuple[str, ...]
    theory: Theory | None
    period: Period = "day"
    choice: str = ""
    against_incumbent: Bounds | None = None
    handed_on: str = ""

    @property
    def last_day(self) -> date:
        return date.fromisoformat(self.last_date)

    def shares(self, bounds: Bounds) -> dict[str, float]:
        """A gain, its bounds and the margin, as shares of the reference's cost, up to 1."""
        amounts = {"saving": bounds.gain, "lower": bounds.lower, "upper": bounds.upper}
        amounts["margin"] = self.shift_margin
        cost = self.reference_cost or 1.0
        return {name: min(amount / cost, 1.0) for name, amount in amounts.items()}
