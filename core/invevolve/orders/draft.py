"""One SKU's order: its policy's, unless the SKU's life or its terms have left the policy behind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.buying import Buying
from invevolve.cohort.supply import SupplierRecord
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Fallback
from invevolve.deployment.result import SkuResult
from invevolve.forecasters.supplier_records import outlook_of
from invevolve.orders import current_terms
from invevolve.orders.estimate import Estimate
from invevolve.orders.life import Silence
from invevolve.orders.line import Remark
from invevolve.orders.morning import Morning
from invevolve.orders.overrides import Override
from invevolve.orders.stand_in import accepted, left_on_arrival, stand_in_order
from invevolve.orders.supply import Supply, supply_of
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import EXPIRING
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.state import StockLine

_LARGE_LOT = 10


@dataclass(frozen=True)
class Turn:
    """A SKU's entries in a `Buying` on one morning."""

    cover: int
    gap: int
    is_joint: bool

    @classmethod
    def all_of(cls, buying: Buying, period: int) -> list["Turn"]:
        covers, gaps = (
            t[buying.calendars, period].astype(int) for t in (buying.covers, buying.gaps)
        )
        return list(map(cls, covers.tolist(), gaps.tolist(), (buying.members > 0).tolist()))


@dataclass(eq=False)
class Draft:
    """An order in the making. `usual` is the mean and spread of the SKU's sales per period.

    `means` and `variances` are of demand from today on, and `expected` has those of the `span`.
    `wanted` is the order before it was rounded.
    """

    morning: Morning
    sku: str
    decided: SkuResult | None
    terms: Terms
    stock: StockLine
    silence: Silence | None
    supplier: SupplierRecord
    turn: Turn = Turn(1, 1, False)
    override: Override | None = None
    usual: tuple[float, float] = (0.0, 0.0)
    expected: list[float] = field(default_factory=list)
    means: Floats = field(init=False)
    variances: Floats = field(init=False)
    forecast: tuple[float, ...] | None = None
    supply: Supply = field(init=False)
    wanted: float = 0.0
    order: int = 0
    status: str = ""
    policy: FittedPolicy | None = None
    source: Remark | None = None
    remarks: list[Remark] = field(default_factory=list)

    @property
    def has_policy(self) -> bool:
        return self.decided is not None and self.decided.deployed is not None

    @property
    def is_fixed(self) -> bool:
        return self.status in ("stopped", "overridden")

    @property
    def span(self) -> int:
        """The periods from today until the order after today's can arrive."""
        return self.terms.lead_time + max(self.turn.cover, self.turn.gap)

    def expect(self, means: Floats, variances: Floats) -> None:
        morning, outlook = self.morning, outlook_of(self.supplier)
        self.means, self.variances, self.expected = means, variances, means[: self.span].tolist()
        self.supply = supply_of(
            self.stock, self.terms, outlook, self.expected, morning.sales, morning.given
        )

    @property
    def lots(self) -> Sequence[float]:
        """The stock, oldest first. Empty if neither its policy nor its purchase order looks."""
        if not self.terms.shelf_life:
            return ()
        policies = (self.decided.deployed, self.decided.reference) if self.decided else ()
        return self.ages() if self.turn.is_joint or any(map(_reads_ages, policies)) else ()

    def ages(self) -> list[float]:
        supply, terms = self.supply, self.terms
        lots = self.morning.ages.of_undated(self.sku, supply.undated, terms)
        for left, units in (*supply.dated, (terms.shelf_life, supply.arrivals[0])):
            lots[min(left, terms.shelf_life - 1)] += units
        return lots

    def by_policy(self, wanted: float, fallback: Fallback | None, on_given: bool) -> None:
        """`on_given` is whether the policy draws on the user's own forecast."""
        decided = self.decided
        assert decided is not None and decided.deployed is not None
        self.wanted, self.order = wanted, accepted(wanted, self.terms)
        self.status, self.forecast, self.policy = (
            decided.status,
            tuple(self.expected),
            decided.deployed,
        )
        self.source = Remark(f"by {Policy.parse(self.policy.source).name}")
        if on_given and not self.morning.sales.given_forecast:
            self._uncertify(Remark("your forecast is missing, so ours is used"))
        by_age = self.terms.shelf_life and _reads_ages(self.policy)
        if by_age and self.supply.undated >= 1:
            self.remarks.append(Remark("undated stock is taken to be from the last deliveries"))
        if fallback:
            self.status, self.policy = "fallback", fallback.policy
            text = "the reference ordered, as the policy failed"
            if fallback.policy != decided.reference:
                text = "a newsvendor rule ordered, as the policy failed and the reference too"
            self.source = Remark(f"{text}: {fallback.reason}", "fallback")
        self.remarks += current_terms.changes(decided.terms, self.terms)
        if self.turn.is_joint != bool(decided.cycle):
            self.remarks.append(Remark("its supplier's freight or minimum has changed", "terms"))
        if self.turn.is_joint != bool(decided.cycle) or not self.terms.is_like(decided.terms):
            self._uncertify()
        if current_terms.outgrown(decided, self.terms, self.turn.is_joint):
            self._stand_in(self._dispersion, "until the policy is tuned again")
        elif self.terms.smallest_order > decided.terms.smallest_order and self._is_misrounded():
            self._stand_in(self._dispersion, "as the policy was tuned for smaller orders")
        elif not by_age and self.supply.spoiling > max(sum(self.expected), _LARGE_LOT):
            self._at_least_half(self._dispersion, "as the policy counts stock that will expire")

    def by_estimate(self, estimate: Estimate, why: str) -> None:
        self._expect_as(estimate)
        rate = sum(self.expected) / len(self.expected)
        self.usual = rate, math.sqrt(estimate.dispersion * rate)
        self._stand_in(estimate.dispersion, f"from {estimate.source}, as {why}")

    def order_at_least_once(self) -> None:
        """However slow its group, a new SKU cannot begin to sell from an empty shelf."""
        if not self.supply.position and self.turn.cover:
            self.order = max(self.order, self.terms.smallest_order)

    def restock(self, estimate: Estimate) -> None:
        """An empty shelf has dragged the forecast down, so a policy may never refill it."""
        self._expect_as(estimate)
        self._at_least_half(estimate.dispersion, "from its sales before that")

    def fix(self, order: int, status: str, remark: Remark) -> None:
        self.expect(*np.zeros((2, self.span)))
        self.wanted = self.order = order
        self.status, self.policy, self.source = status, None, None
        self.remarks.insert(0, remark)

    def add_what_is_owed(self) -> None:
        terms, owed = self.terms, self.supply.owed
        if owed and self.turn.cover and not self.is_fixed:
            packs = math.ceil((self.order + owed) / terms.pack_size)
            self.order = accepted(max(packs * terms.pack_size, terms.smallest_order), terms)
            self.wanted += owed

    @property
    def _dispersion(self) -> float:
        mean, spread = self.usual
        return max(spread**2 / mean, 1.0) if mean else 1.0

    def _uncertify(self, *remarks: Remark) -> None:
        if self.status == "certified":
            self.status = "uncertified"
            self.remarks += remarks

    def _expect_as(self, estimate: Estimate) -> None:
        means = np.array(estimate.expected)
        self.expect(means, estimate.dispersion * means)

    def _at_least_half(self, dispersion: float, why: str) -> None:
        enough = stand_in_order(self.supply, self.expected, dispersion, self.terms)
        if self.order < enough / 2 and self.turn.cover:
            self._stand_in(dispersion, why)

    def _stand_in(self, dispersion: float, why: str) -> None:
        order = stand_in_order(self.supply, self.expected, dispersion, self.terms)
        self.wanted = self.order = order if self.turn.cover else 0
        self.status, self.policy = "uncertified", None
        self.source = Remark(f"by the stand-in, uncertified, {why}", "stand-in")

    def _is_misrounded(self) -> bool:
        """A capped or constant order may now round to nothing, or to a whole pack, every time."""
        terms = self.terms
        left, _ = left_on_arrival(self.supply, self.expected, self._dispersion, terms.lead_time)
        spare = left - sum(self.expected[terms.lead_time :])
        wanted = stand_in_order(self.supply, self.expected, self._dispersion, terms)
        if self.order:
            return not wanted and spare > 2 * terms.smallest_order + sum(self.expected)
        return bool(wanted) and spare < 0 and self.turn.cover > 0


def _reads_ages(policy: FittedPolicy | None) -> bool:
    return policy is not None and Policy.parse(policy.source).reads(EXPIRING)
