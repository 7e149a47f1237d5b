"""The steps that both kinds of gate share, and what they hand back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.certification import shift_margin
from invevolve.certification.certificate import Certificate
from invevolve.certification.contest import Contest, pair_budget
from invevolve.cohort import Window
from invevolve.epoch.reference import BASELINE_POOL, fit_reference
from invevolve.epoch.result import EpochRecord, SkuResult
from invevolve.epoch.settings import Progress, Seams, Settings
from invevolve.fitting.bench import Bench, FittedPolicy, fit_window, outcome_of, sample_rows
from invevolve.seams import Proposal
from invevolve.search.loop import SearchResult, search
from invevolve.search.pool import Pool
from invevolve.simulation.accounting import Ledger, account
from invevolve.simulation.setting import Setting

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

    def shift_margins(self, bench: Bench, replay: Window) -> Floats:
        per_sku = self.settings.gate.per_sku
        reviewed = [r for r in self.records if r.per_sku == per_sku and r.observations]
        past = [
            o for record in reviewed[-shift_margin.RECENT_EPOCHS :] for o in record.observations
        ]
        return shift_margin.estimate(
            self.settings.shift_margin, past, bench.cohort, replay, per_sku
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
    def of(cls, setting: Setting, reference: Floats, policy: Floats) -> "Trace":
        """From each arm's orders in a warmed setting."""
        cohort, window = setting.cohort, setting.window
        assert setting.scored_from is not None
        arms = (
            account(cohort, cohort.rows, window, setting.opening, o) for o in (reference, policy)
        )
        return cls(cohort.skus, window, setting.scored_from - window.start, *arms)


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
    bench: Bench,
    context: Context,
    search_end: int,
    carried: Sequence[Proposal] = (),
    incumbents: Mapping[str, SkuResult] | None = None,
) -> SearchResult:
    """Search on a sample of the cohort, cut off at `search_end`."""
    settings, window = context.settings, fit_window(search_end, bench.fit_days)
    cohort = bench.cohort.select(sample_rows(bench.cohort, search_end)).until(search_end)
    bench = replace(bench, cohort=cohort)
    setting = Setting.warmed(cohort, cohort.rows, window)
    lineup, _ = fit_reference(bench, settings.reference, search_end)
    reference = outcome_of(setting, bench.replay(lineup, setting.window, setting.opening).orders)
    # Under the cohort gate the margin was learnt on held-out days, which feedback may not reveal.
    margins = context.shift_margins(bench, window) if settings.gate.per_sku else np.zeros(1)
    fallbacks = [*BASELINE_POOL, *carried]
    budget = pair_budget(len(fallbacks) + bool(incumbents), settings.rounds)
    contest = Contest(cohort, reference, settings.gate, margins, budget)
    if incumbents:
        orders = incumbent_orders(bench, incumbents, lineup, setting)
        contest.enter(INCUMBENT, outcome_of(setting, orders), fallback=True)
    context.progress("Searching", 0, settings.rounds)
    return search(
        Pool(bench, contest),
        fallbacks,
        context.seams.proposer,
        settings.rounds,
        lambda done: context.progress("Searching", done, settings.rounds),
    )


def incumbent_orders(
    bench: Bench,
    incumbents: Mapping[str, SkuResult],
    reference: Sequence[FittedPolicy],
    setting: Setting,
) -> Floats:
    """Each SKU's last deployed policy, with its numbers as they were."""
    lineup = [
        getattr(incumbents.get(sku), "deployed", fitted)
        for sku, fitted in zip(bench.cohort.skus, reference, strict=True)
    ]
    replay = bench.replay(lineup, setting.window, setting.opening)
    for row in replay.failures:
        lineup[row] = reference[row]
    return (
        bench.replay(lineup, setting.window, setting.opening) if replay.failures else replay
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
