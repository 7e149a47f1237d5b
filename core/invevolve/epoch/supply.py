"""What an epoch says of its suppliers: their promise, their record, and what lateness costs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.supply import SupplierReport
from invevolve.cohort.terms import NO_TERMS
from invevolve.epoch.split import least_to_fit
from invevolve.forecasters.supply import Suppliers
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import Proposal
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render
from invevolve.wording import listed


def suppliers_in(cohort: Cohort) -> Suppliers:
    selling = cohort.history.first_period < cohort.periods
    pairs = zip(cohort.skus, cohort.terms, selling, strict=True)
    pooled = {sku: terms for sku, terms, sells in pairs if sells and terms != NO_TERMS}
    return Suppliers(cohort.history, pooled)


def priced_reports(suppliers: Suppliers, evaluator: Evaluator) -> tuple[SupplierReport, ...]:
    """One rule is tuned for deliveries as they were, and again for deliveries as promised."""
    cohort = evaluator.cohort
    if not cohort.supply:
        return ()
    since = max(cohort.periods - suppliers.first_period, 2 * least_to_fit(cohort.calendar))
    recent = min(since, cohort.calendar.memory)
    late = Evaluator(cohort, evaluator.runner, seed=evaluator.seed, fit_periods=recent)
    rule = Proposal(render(SEEDS[0].suited_to(cohort, "waste", "calm")), "builtin")

    def costs(shop: Evaluator) -> Floats:
        totals = shop.tune(rule, cohort.periods).total_costs()
        return totals / shop.window(cohort.periods).periods

    real, promised = map(costs, (late, late.changed(lambda c: replace(c, supply=None))))
    names = np.array([suppliers.name_of(sku) for sku in cohort.skus])
    reports = (
        replace(
            report,
            cost=float(real[its := names == report.supplier].sum()),
            lateness_cost=float(max((real - promised)[its].sum(), 0)) * (not report.is_reliable),
        )
        for report in suppliers.reports()
    )
    return tuple(sorted(reports, key=lambda report: -report.lateness_cost))


def supply_warnings(
    suppliers: Suppliers, cohort: Cohort, before: Mapping[str, object]
) -> list[str]:
    """`before` has the last epoch's records."""
    if not suppliers.records:
        lapsed = "the last epoch had receipts and this has none, so it takes deliveries as promised"
        return [f"{lapsed}: give --receipts"] if before else []
    warnings, history, first = [], cohort.history, suppliers.first_period
    start = max(cohort.periods - cohort.calendar.memory, 0)
    if first - start > (cohort.periods - start) / 4:
        warnings.append(
            f"the receipts begin on {history.date_of(first)}, and earlier deliveries are replayed "
            f"as promised: give receipts from {history.date_of(start)} on if you have them"
        )
    if "" in suppliers.records and len(cohort.skus) > 1:
        warnings.append("SKUs with no supplier in the item table (--items) share one supply record")
    if ahead := [r.supplier or "the SKUs" for r in suppliers.reports() if r.booked_ahead > 0.5]:
        warnings.append(
            f"most lines of {listed(ahead, 5)} were due long after the lead time, and are taken as "
            "booked ahead: if they are not, correct lead_time"
        )
    return warnings
