"""One epoch, from a cohort's history to a policy and a reason for every SKU."""

from dataclasses import dataclass, replace

import numpy as np

from invevolve.cohort import Cohort
from invevolve.epoch.cohort_gate import decide_for_cohort
from invevolve.epoch.decision import Context, Decision, Trace
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.result import EpochResult, SkuResult
from invevolve.epoch.review import review
from invevolve.epoch.settings import Progress, Seams, Settings, no_progress
from invevolve.epoch.sku_gate import decide_per_sku
from invevolve.epoch.split import skip_reasons
from invevolve.epoch.true_demand import with_true_demand
from invevolve.forecasters.regression import with_models
from invevolve.replay.evaluator import Evaluator

_RECORDS_KEPT = 36


@dataclass(frozen=True, eq=False)
class Epoch:
    """`trace` shows the best candidate beside the reference on the days that the gate used."""

    result: EpochResult
    trace: Trace | None


def run_epoch(
    cohort: Cohort,
    settings: Settings,
    seams: Seams,
    previous: EpochResult | None = None,
    progress: Progress = no_progress,
) -> Epoch:
    """Decide what each SKU orders by from today, the day after the cohort's last.

    An earlier epoch counts only if it ended before today, so running again changes nothing.
    """
    cohort, _ = with_true_demand(cohort, settings.infer_stock_outs)
    history, today = cohort.history, cohort.history.date_of(cohort.days)
    records = tuple(r for r in previous.records if r.as_of < today) if previous else ()
    held = previous.skus if previous and previous.as_of < today else ()
    skipped = skip_reasons(cohort)
    results = [
        SkuResult(sku, "skipped", skipped.get(row, ""), cohort.terms[row], history.date_of(day))
        for row, (sku, day) in enumerate(zip(cohort.skus, history.first_day, strict=True))
    ]
    decision, warnings = Decision(), list(history.warnings)
    if len(rows := np.setdiff1d(cohort.rows, list(skipped)).astype(np.int64)):
        progress("Fitting the reference", 0, 1)
        active = with_models(cohort.select(rows))
        evaluator = Evaluator(active, seams.runner, settings.tuner, settings.seed)
        reference, failures = fit_reference(evaluator, settings.reference, cohort.days)
        warnings += [
            f"The reference fails on SKU {active.skus[row]}, so a baseline stands in: {why}"
            for row, why in list(failures.items())[:10]
        ]
        records = review(records, evaluator, settings.reference)
        incumbents = {result.sku: result for result in held if result.switched}
        context = Context(settings, seams, records, incumbents, progress)
        if settings.gate.per_sku:
            decision = decide_per_sku(evaluator, context, reference)
        else:
            decision = decide_for_cohort(evaluator, context)
        for place, row in enumerate(rows):
            fitted = replace(
                results[row], reference=reference[place], model=active.models[-1].of_sku(place)
            )
            results[row] = _decided(fitted, decision, settings)
    if decision.record:
        records = (*records, decision.record)[-_RECORDS_KEPT:]
    result = EpochResult(
        as_of=today,
        known_ahead=cohort.known_ahead,
        skus=tuple(results),
        certificates=decision.certificates,
        search=decision.search,
        records=records,
        warnings=(*warnings, *decision.warnings, *_search_warnings(decision)),
        infer_stock_outs=settings.infer_stock_outs,
    )
    return Epoch(result, decision.trace)


def _decided(result: SkuResult, decision: Decision, settings: Settings) -> SkuResult:
    sku = result.sku
    result = replace(result, reason=decision.reasons[sku])
    if sku not in decision.passed:
        leading = decision.leading.get(sku)
        return replace(
            result, status="reference", deployed=result.reference, best_uncertified=leading
        )
    if settings.gate.name == "none":
        return replace(
            result, status="uncertified", reason="the gate is off", deployed=decision.passed[sku]
        )
    return replace(result, status="certified", deployed=decision.passed[sku])


def _search_warnings(decision: Decision) -> list[str]:
    search = decision.search
    warnings = [
        f"{c.name} ran interpreted, and was tuned less: {c.interpreted}"
        for c in search.candidates
        if c.interpreted
    ][:5]
    if search.stop:
        warnings.append(f"The search stopped after {search.proposed} rounds: {search.stop}")
    return warnings
