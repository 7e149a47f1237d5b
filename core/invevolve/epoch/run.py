"""The one driver of an epoch, for a laptop, a backtest and the services alike."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.forecast import PLAIN
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult, Incumbent, SkuResult, Status
from invevolve.deployment.watch import has_later_sales, watched
from invevolve.epoch.buying import best_patience, buying_for, buying_warnings, with_patience
from invevolve.epoch.cohort import in_its_shop
from invevolve.epoch.cohort_gate import decide_for_cohort, search_for_cohort
from invevolve.epoch.context import Context
from invevolve.epoch.decision import Decision, Trace
from invevolve.epoch.reference import comparator, fit_reference, reference_text
from invevolve.epoch.review import review
from invevolve.epoch.service_target import priced_for_targets, with_target
from invevolve.epoch.settings import Progress, Seams, no_progress
from invevolve.epoch.sku_gate import decide_per_sku
from invevolve.epoch.split import hold_out, is_tunable, skip_reasons
from invevolve.epoch.supply import priced_reports, suppliers_in, supply_warnings
from invevolve.forecasters.choices import GIVEN, Forecasts, fit_forecasters
from invevolve.forecasters.given import gap_warnings
from invevolve.forecasters.groups import group_numbers
from invevolve.gate.evidence import Gate
from invevolve.options import SearchOptions
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import WORKERS, LocalRunner
from invevolve.replay.term_forecasts import OF_TERMS
from invevolve.replay.tuning import FittedPolicy
from invevolve.search.library import LibraryEntry
from invevolve.search.loop import SearchResult
from invevolve.stockouts.true_demand import with_true_demand

_RECORDS_KEPT = 36


@dataclass(frozen=True, eq=False)
class Epoch:
    """`trace` shows the best candidate beside the reference on the days that the gate used.

    `evaluator` has the SKUs that were not skipped, under every forecaster.
    """

    result: EpochResult
    trace: Trace | None = None
    evaluator: Evaluator | None = None


def run_epoch(
    cohort: Cohort,
    options: SearchOptions,
    seams: Seams,
    previous: EpochResult | None = None,
    progress: Progress = no_progress,
    *,
    library: Sequence[LibraryEntry] = (),
    simulated: bool = False,
    traced: bool = True,
) -> Epoch:
    """Decide what each SKU orders by from today, the period after the cohort's last.

    An epoch of the same day is replaced and not built on, so running again changes nothing. Where
    the `previous` one was only `simulated`, the caller has watched it. Only a report needs the
    epoch `traced`.
    """
    cohort, _ = with_true_demand(cohort, options.infer_stock_outs)
    cohort = with_target(cohort, options.target_fill_rate)
    history, today = cohort.history, cohort.history.date_of(cohort.periods)
    if previous and not simulated and has_later_sales(previous, history):
        previous = watched(Deployment(previous, history, seams.runner))
    if previous and previous.period != history.period:
        previous = None
    skipped, suppliers = skip_reasons(cohort, Gate.of(options).per_sku), suppliers_in(cohort)
    result = EpochResult(
        as_of=today,
        known_ahead=cohort.known_ahead,
        skus=tuple(
            SkuResult(
                *(sku, "skipped", skipped.get(row, ""), cohort.terms[row]),
                history.date_of(history.first_period[row]),
                supplier=suppliers.name_of(sku),
                unit_cost=history.item(sku).unit_cost or 0.0,
                target_fill_rate=history.item(sku).target_fill_rate or 0.0,
            )
            for row, sku in enumerate(cohort.skus)
        ),
        certificates=(),
        search=SearchResult(),
        records=tuple(r for r in previous.records if r.as_of < today) if previous else (),
        warnings=history.warnings,
        infer_stock_outs=options.infer_stock_outs,
        period=history.period,
        inherited=previous.incumbent_on(today) if previous else Incumbent(),
        premises=_premises(options, history),
        supplier_terms=history.suppliers,
        suppliers=suppliers.records,
        target_fill_rate=options.target_fill_rate,
    )
    of_supply = supply_warnings(suppliers, cohort, previous.suppliers if previous else {})
    result = replace(result, warnings=(*result.warnings, *of_supply))
    if not len(rows := np.setdiff1d(cohort.rows, list(skipped)).astype(np.int64)):
        return Epoch(result)
    progress("Forecasting", 0, 1)
    if isinstance(seams.runner, LocalRunner):
        WORKERS.start()  # they warm up while this process compiles, and has a core to spare
    active = in_its_shop(cohort.select(rows) if skipped else cohort, suppliers)
    forecasts = fit_forecasters(replace(active, holidays=options.holidays), options.forecaster)
    evaluator, patience, notes = _prepare(forecasts, options, seams)
    records = review(result.records, evaluator, reference_text(options))
    # A plan that has gone may have leaked the day's sales into the incumbent's certificate.
    has_its_plans = not previous or set(previous.known_ahead) <= set(cohort.known_ahead)
    incumbent = _still_valid(result, evaluator, options) if has_its_plans else Incumbent()
    context = Context(options, seams, library, records, incumbent, progress)
    fit_for_today = partial(fit_reference, evaluator, context.reference, cohort.periods)
    progress("Fitting the reference", 0, 1)
    if context.gate.per_sku:
        reference, failures = fit_for_today()
        decision = decide_per_sku(evaluator.alone(), context, reference)
    else:
        shortlist = search_for_cohort(evaluator, context)
        with evaluator.meanwhile(fit_for_today) as done:
            decision = decide_for_cohort(evaluator.cohort, context, shortlist)
            reference, failures = done()
    notes += [
        f"The reference fails on SKU {active.skus[row]}, so a baseline stands in: {why}"
        for row, why in list(failures.items())[:10]
    ]
    simple = evaluator.tune(
        comparator(evaluator, decision.forecaster), cohort.periods, replayed=False
    )
    rules = chain(reference, decision.passed.values(), decision.leading.values(), simple.policies())
    rule_by_forecast = {rule.forecaster: rule for rule in rules}
    fitted = {name: evaluator.seen_by(rule).models[-1] for name, rule in rule_by_forecast.items()}
    models = {name: model.by_sku() for name, model in fitted.items()}
    skus, bought, groups = list(result.skus), evaluator.cohort.bought, group_numbers(active.history)
    cycles = (bought.usual_covers * (bought.members > 0)).tolist()
    for place, (row, sku) in enumerate(zip(rows.tolist(), active.skus, strict=True)):
        status, reason, deployed, leading = _decided(sku, reference[place], decision, options)
        policies = deployed, reference[place], leading, simple.fitted(place)
        names = sorted({policy.forecaster for policy in policies if policy})
        own = {name: models[name][place] for name in names}
        was, terms = skus[row], evaluator.cohort.terms[place]
        facts = was.supplier, was.unit_cost, was.target_fill_rate, cycles[place]
        skus[row] = SkuResult(
            sku, status, reason, terms, was.first_date, *policies, own, groups[sku], *facts
        )
    used = sorted({name for sku in skus for name in sku.models})
    shared = {name: fitted[name].shared for name in used}
    members = {name for its in shared.values() for name, share in its.members.items() if share}
    result = replace(
        result,
        skus=tuple(skus),
        certificates=decision.certificates,
        search=decision.search,
        records=(*records, *filter(None, [decision.record]))[-_RECORDS_KEPT:],
        warnings=(*result.warnings, *notes, *decision.warnings, *_search_warnings(decision)),
        shared=shared,
        states={name: state for name, state in forecasts.states.items() if name in members},
        comparison=decision.arms.comparison() if decision.arms else None,
        kept_on=decision.kept_on,
        patience=patience,
        longest_cover=evaluator.cohort.buying.longest if evaluator.cohort.buying else 0,
        supplier_reports=priced_reports(suppliers, evaluator),
        gains=_continued_gains(previous, decision),
    )
    return Epoch(result, decision.arms.trace() if traced and decision.arms else None, evaluator)


def _continued_gains(previous: EpochResult | None, decision: Decision) -> Mapping[str, float]:
    """The rollback test looks back past an epoch, unless that leaves the reference to order."""
    return previous.gains if previous and decision.passed else {}


def _prepare(
    forecasts: Forecasts, options: SearchOptions, seams: Seams
) -> tuple[Evaluator, float, list[str]]:
    """The evaluator, with what service targets imply and the best patience, and any warnings."""
    others = dict(forecasts.cohorts)
    cohort, notes = others.pop(PLAIN), []
    evaluator = Evaluator(cohort, seams.runner, options.tuner, options.seed, forecasts=others)
    if GIVEN in others:
        notes += gap_warnings(cohort, evaluator.window(cohort.periods).start)
        # Its table has been made, and every call of the runner would carry the entries along.
        sales = replace(cohort.history, given_forecast=None)
        evaluator = evaluator.changed(lambda cohort: replace(cohort, history=sales))
    split = None if Gate.of(options).per_sku else hold_out(cohort)
    search_end = split.search_end if split else cohort.periods
    members = np.flatnonzero(split.members if split else is_tunable(cohort, search_end))
    if cohort.targets.any():
        evaluator, missed = priced_for_targets(evaluator, members, search_end)
        # The bars go by the lost-sale costs, which are known only now.
        buying = buying_for(evaluator.cohort)
        evaluator, notes = evaluator.changed(lambda c: replace(c, buying=buying)), notes + missed
    patience = best_patience(evaluator, search_end) if len(members) else 1.0
    return with_patience(evaluator, patience), patience, notes + buying_warnings(cohort)


def _premises(options: SearchOptions, history: SalesHistory) -> str:
    """What a certificate was issued against and under, as a digest."""
    premises = reference_text(options), options.gate, options.error_rate, options.target_fill_rate
    shop = "receipts" * bool(history.receipts and len(history.receipts.rows))
    shop += "purchase orders" * any(supplier.is_joint for supplier in history.suppliers.values())
    return hashlib.sha256(f"{premises!r}{shop}".encode()).hexdigest()[:16]


def _still_valid(result: EpochResult, evaluator: Evaluator, options: SearchOptions) -> Incumbent:
    """A certificate lapses with the reference, the gate, or the terms of the SKUs it covers."""
    incumbent = result.inherited or Incumbent()
    usable = {PLAIN, *evaluator.forecasts}
    policies = {
        sku: policy
        for sku, policy in incumbent.policies.items()
        if policy.forecaster in usable or policy.forecaster.startswith(OF_TERMS)
    }
    if Gate.of(options).per_sku:
        return replace(incumbent, policies=policies)
    if incumbent.premises not in ("", result.premises):
        return Incumbent()
    targeted = {sku.sku for sku in result.skus if sku.target_fill_rate}
    covered = {
        sku: policies[sku]
        for sku, now in zip(evaluator.cohort.skus, evaluator.cohort.terms, strict=True)
        if sku in policies and now.is_like(incumbent.terms[sku], sku in targeted)
    }
    return replace(incumbent, policies=covered) if 2 * len(covered) > len(policies) else Incumbent()


def _decided(
    sku: str, reference: FittedPolicy, decision: Decision, options: SearchOptions
) -> tuple[Status, str, FittedPolicy, FittedPolicy | None]:
    """Its status and the reason, what it orders by, and the best candidate if that is not it."""
    if sku not in decision.passed:
        return "reference", decision.reasons[sku], reference, decision.leading.get(sku)
    if sku in decision.unproven:
        return "uncertified", decision.reasons[sku], decision.passed[sku], None
    if options.gate == "none":
        return "uncertified", "the gate is off", decision.passed[sku], None
    return "certified", decision.reasons[sku], decision.passed[sku], None


def _search_warnings(decision: Decision) -> list[str]:
    search = decision.search
    warnings = [
        f"{c.name} ran slowly, and was tuned less: {c.interpreted}"
        for c in search.candidates
        if c.interpreted
    ][:5]
    if search.stop:
        warnings.append(f"The search stopped after {search.proposed} rounds: {search.stop}")
    return warnings
