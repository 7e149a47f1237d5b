"""What both kinds of gate hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Window
from invevolve.epoch.result import Comparison, EpochRecord
from invevolve.gate.certificate import Certificate
from invevolve.gate.outcome import Outcome
from invevolve.replay.simulation.accounting import Ledger, account
from invevolve.replay.simulation.scenario import Scenario
from invevolve.replay.tuning import FittedPolicy
from invevolve.search.loop import SearchResult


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

    @classmethod
    def of(cls, scenario: Scenario, reference: Floats, policy: Floats, forecast: Floats) -> "Trace":
        """From each arm's orders in a warmed scenario."""
        cohort, window = scenario.cohort, scenario.window
        assert scenario.scored_from is not None
        arms = (
            account(cohort, cohort.rows, window, scenario.opening, orders)
            for orders in (reference, policy, forecast)
        )
        return cls(cohort.skus, window, scenario.scored_from - window.start, *arms)

    def comparison(self) -> Comparison:
        costs = []
        for ledger in (self.reference, self.forecast, self.policy):
            arm = Outcome.of(ledger, self.first)
            costs.append(float(arm.mean(arm.cost, per_sku=False)[0]))
        reference, forecast, policy = costs
        return Comparison(reference, forecast, policy, float(arm.fill_rate(per_sku=False)[0]))


@dataclass(frozen=True, eq=False)
class Decision:
    """`passed` may be deployed; `leading` is the best candidate for SKUs that stay put.

    `kept_on` is the incumbent's certificate, if `passed` rests on that and not on a new one.
    """

    search: SearchResult = field(default_factory=SearchResult)
    certificates: tuple[Certificate, ...] = ()
    passed: Mapping[str, FittedPolicy] = field(default_factory=dict)
    leading: Mapping[str, FittedPolicy] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)
    record: EpochRecord | None = None
    trace: Trace | None = None
    warnings: tuple[str, ...] = ()
    forecaster: str | None = None
    kept_on: Certificate | None = None
