"""What both kinds of gate hand back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Window
from invevolve.deployment.result import ArmCosts, EpochRecord
from invevolve.gate.certificate import Certificate
from invevolve.replay.tuning import FittedPolicy, outcome_of
from invevolve.search.loop import SearchResult
from invevolve.shop.ledger import Ledger, account
from invevolve.shop.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Trace:
    """The arms side by side, for the report. Costs count from column `first` of each SKU.

    `forecast` is the comparator: forecast plus safety stock, with the policy's own information.
    """

    skus: tuple[str, ...]
    window: Window
    first: Ints
    reference: Ledger
    policy: Ledger
    forecast: Ledger


@dataclass(frozen=True, eq=False)
class ArmOrders:
    """Each arm's orders in a warmed scenario. Their ledgers take five times the memory."""

    scenario: Scenario
    reference: Floats
    policy: Floats
    forecast: Floats

    def trace(self) -> Trace:
        cohort, window, opening = self.scenario.cohort, self.scenario.window, self.scenario.opening
        assert self.scenario.scored_from is not None
        arms = (
            account(cohort, cohort.rows, window, opening, orders)
            for orders in (self.reference, self.policy, self.forecast)
        )
        return Trace(cohort.skus, window, self.scenario.scored_from - window.start, *arms)

    def comparison(self) -> ArmCosts:
        def figures(orders: Floats) -> tuple[float, float, float]:
            arm = outcome_of(self.scenario, orders)
            waste = arm.mean(arm.wasted(), False)[0] if perishes else 0.0
            return float(arm.mean(arm.cost, False)[0]), float(arm.fill_rate(False)[0]), float(waste)

        perishes = self.scenario.cohort.term("shelf_life").any()
        (reference_cost, _, reference_waste), forecast = map(
            figures, (self.reference, self.forecast)
        )
        return ArmCosts(reference_cost, forecast[0], *figures(self.policy), reference_waste)


@dataclass(frozen=True, eq=False)
class Decision:
    """`passed` may be deployed; `leading` is the best candidate for SKUs that stay put.

    `kept_on` is the incumbent's certificate, if `passed` rests on that and not on a new one. Those
    of its SKUs that are `unproven` rest on none.
    """

    search: SearchResult = field(default_factory=SearchResult)
    certificates: tuple[Certificate, ...] = ()
    passed: Mapping[str, FittedPolicy] = field(default_factory=dict)
    unproven: frozenset[str] = frozenset()
    leading: Mapping[str, FittedPolicy] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)
    record: EpochRecord | None = None
    arms: ArmOrders | None = None
    warnings: tuple[str, ...] = ()
    forecaster: str | None = None
    kept_on: Certificate | None = None

    @classmethod
    def for_none(cls, skus: Sequence[str], reason: str) -> Self:
        """No gate was asked, and every SKU keeps the reference."""
        return cls(reasons=dict.fromkeys(skus, reason), warnings=(reason.capitalize(),))
