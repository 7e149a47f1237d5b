"""The steps that both kinds of gate share, and what they hand back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Window
from invevolve.epoch.reference import BASELINE_POOL, fit_reference
from invevolve.epoch.result import EpochRecord, SkuResult
from invevolve.epoch.settings import Progress, Seams, Settings
from invevolve.gate import shift_margin
from invevolve.gate.certificate import Certificate
from invevolve.gate.contest import Contest, pair_budget
from invevolve.replay.evaluator import Evaluator, FittedPolicy, fit_window, outcome_of, sample_rows
from invevolve.replay.simulation.accounting import Ledger, account
from invevolve.replay.simulation.scenario import Scenario
from invevolve.seams import Proposal
from invevolve.search.loop import SearchResult, search
from invevolve.search.pool import Pool

INCUMBENT = "incumbent"


@dataclass(frozen=True, eq=False)
class Context:
    """`incumbents` holds the SKUs that were off the reference going in."""

    settings: Settings
    seams: Seams
    records: tuple[EpochRecord, ...]
    incumbents: Mapping[str, SkuResult]
    progress: Progress

    @property
    def finalists_so_far(self) -> int:
        return self.records[-1].finalists_so_far if self.records else 0

    def shift_margins(self, evaluator: Evaluator, replay: Window) -> Floats:
        per_sku = self.settings.gate.per_sku
        reviewed = [r for r in self.records if r.per_sku == per_sku and r.observations]
        past = [
            o for record in reviewed[-shift_margin.RECENT_EPOCHS :] for o in record.observations
        ]
        return shift_margin.estimate(
            self.settings.shift_margin, past, evaluator.cohort, replay, per_sku
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """Two arms side by side, for the report. Costs count from column `first` of each SKU."""

    skus: tuple[str, ...]
    window: Window
    first: Ints
    reference: Ledger
    policy: Ledger

    @classmethod
    def of(cls, scenario: Scenario, reference: Floats, policy: Floats) -> "Trace":
        """From each arm's orders in a warmed scenario."""
        cohort, window = scenario.cohort, scenario.window
        assert scenario.scored_from is not None
        arms = (
            account(cohort, cohort.rows, window, scenario.opening, o) for o in (reference, policy)
        )
        return cls(cohort.skus, window, scenario.scored_from - window.start, *arms)


@dataclass(frozen=True, eq=False)
class Decision:
    """`passed` may be deployed; `leading` is the best candidate for SKUs that stay put."""

    search: SearchResult = field(default_factory=SearchResult)
    certificates: tuple[Certificate, ...] = ()
    passed: Mapping[str, FittedPolicy] = field(default_factory=dict)
    leading: Mapping[str, FittedPolicy] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)
    record: EpochRecord | None = None
    trace: Trace | None = None
    warnings: tuple[str, ...] = ()


def run_search(
    evaluator: Evaluator,
    context: Context,
    search_end: int,
    carried: Sequence[Proposal] = (),
    incumbents: Mapping[str, SkuResult] | None = None,
) -> SearchResult:
    """Search on a sample of the cohort, cut off at `search_end`."""
    settings, window = context.settings, fit_window(search_end, evaluator.fit_days)
    cohort = evaluator.cohort.select(sample_rows(evaluator.cohort, search_end)).until(search_end)
    evaluator = replace(evaluator, cohort=cohort)
    scenario = Scenario.warmed(cohort, cohort.rows, window)
    policies, _ = fit_reference(evaluator, settings.reference, search_end)
    reference = outcome_of(
        scenario, evaluator.replay(policies, scenario.window, scenario.opening).orders
    )
    # Under the cohort gate the margin was learnt on held-out days, which feedback may not reveal.
    margins = context.shift_margins(evaluator, window) if settings.gate.per_sku else np.zeros(1)
    fallbacks = [*BASELINE_POOL, *carried]
    budget = pair_budget(len(fallbacks) + bool(incumbents), settings.rounds)
    contest = Contest(cohort, reference, settings.gate, margins, budget)
    if incumbents:
        orders = incumbent_orders(evaluator, incumbents, policies, scenario)
        contest.enter(INCUMBENT, outcome_of(scenario, orders), fallback=True)
    context.progress("Searching", 0, settings.rounds)
    return search(
        Pool(evaluator, contest),
        fallbacks,
        context.seams.proposer,
        settings.rounds,
        lambda done: context.progress("Searching", done, settings.rounds),
    )


def incumbent_orders(
    evaluator: Evaluator,
    incumbents: Mapping[str, SkuResult],
    reference: Sequence[FittedPolicy],
    scenario: Scenario,
) -> Floats:
    """Each SKU's last deployed policy, with its numbers as they were."""
    policies = [
        getattr(incumbents.get(sku), "deployed", fitted)
        for sku, fitted in zip(evaluator.cohort.skus, reference, strict=True)
    ]
    replay = evaluator.replay(policies, scenario.window, scenario.opening)
    for row in replay.failures:
        policies[row] = reference[row]
    return (
        evaluator.replay(policies, scenario.window, scenario.opening) if replay.failures else replay
    ).orders


def explain(certificate: Certificate) -> str:
    """One line on a verdict, for a SKU's entry in the summary."""
    best, cost = certificate.best, certificate.reference_cost
    if best is None or not cost:
        return f"{certificate.verdict}: no candidate can be shown to save anything"
    scope = "this SKU" if certificate.skus == 1 else "the cohort"
    if certificate.verdict == "certified":
        where = "the search days (a screen)" if certificate.kind == "screen" else "held-out days"
        return f"saved {scope} {best.gain / cost:.1%} on {where}, at least {best.lower / cost:.1%}"
    text = f"{certificate.verdict}: the best candidate saves {scope} {best.gain / cost:.1%}"
    if best.radius < 100 * cost:
        text += f" ± {best.radius / cost:.1%}"
    if certificate.more_days:
        days = certificate.more_days
        text += f"; {'years of data' if days > 730 else f'about {days} more days'} would settle it"
    return text
