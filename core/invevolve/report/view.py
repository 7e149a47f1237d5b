"""What the report shows for one cohort, as plain data."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.deployment.result import EpochResult
from invevolve.epoch.finalists import SIMPLE
from invevolve.epoch.run import Epoch
from invevolve.forecasters.choices import BLEND, describe
from invevolve.forecasters.signals import arrival_forecasts
from invevolve.gate.evidence import INCUMBENT
from invevolve.orders.backtest import Backtest, Stretch, saving_of
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import reads_forecast
from invevolve.report.arms import Arms
from invevolve.report.explanation import explanation, shown_forecast
from invevolve.report.service_curve import service_curves
from invevolve.report.summaries import deployment_summary
from invevolve.search.loop import SearchResult

View = dict[str, Any]
_MOST_ROWS = 12


def epoch_view(name: str, cohort: Cohort, epoch: Epoch, reference: str | None = None) -> View:
    """`reference` is the text of the one that the epoch was given, if it was given one."""
    result, trace, calendar = epoch.result, epoch.trace, cohort.calendar
    arms = Arms(cohort, trace, _expected(epoch)) if trace else None
    view = _common(name, cohort, epoch, arms, [result.search], reference)
    switched = sum(sku.switched for sku in result.skus)
    view["subtitle"] = f"Policies for {len(result.skus):,} SKUs from {result.as_of}"
    view["policyArm"] = "Policy" if switched else "Best candidate"
    view["gateRows"] = _gate_rows(result)
    if len(result.certificates) == 1 and result.certificates[0].sku is None:
        (certificate,) = result.certificates
        view["verdict"], view["claim"] = certificate.verdict, certificate.claim
        if certificate.gate == "none":
            view["verdict"] = "uncertified"
        if certificate.best:
            view["saving"] = certificate.shares(certificate.best)
            held_out = f"{certificate.days:,} held-out {calendar.plural}"
            view["savingNote"] = f"on {held_out}, with the gate's bounds"
        if kept := result.kept_on:
            age = calendar.words(cohort.periods - 1 - cohort.history.period_of(kept.last_day))
            view["verdict"] = "kept"
            view["claim"] = (
                f"The incumbent is kept on the certificate for {kept.first_date} to "
                f"{kept.last_date}, which is {age} old and says: {kept.claim} This epoch's own "
                f"evidence was {certificate.verdict}."
            )
        elif certificate.more_days:
            more = f"{certificate.more_days:,} more {calendar.plural}"
            view["claim"] += f" Roughly {more} like these would certify it."
        view["choice"] = certificate.choice
    elif result.certificates:
        view["verdict"] = "screen"
        view["claim"] = (
            f"{switched:,} SKUs passed the {result.certificates[0].gate} screen. The figures below "
            f"are for each SKU's best candidate on the {calendar.plural} it was tuned on, so they "
            "flatter it."
        )
        view["savingNote"] = f"on the search {calendar.plural}, with a 95% interval; not held out"
    else:
        view["verdict"] = "uncertified" if switched else "reference"
        view["claim"] = "Nothing was searched for: see the notes below."
    return view


def _expected(epoch: Epoch) -> Floats:
    """For each SKU and period of the trace, the forecast made then for that order's arrival."""
    assert epoch.trace is not None
    cohort, window = shown_forecast(epoch), epoch.trace.window
    rows = [cohort.history.row_of[sku] for sku in epoch.trace.skus]
    return arrival_forecasts(cohort, window)[rows]


def backtest_view(
    name: str, cohort: Cohort, backtest: Backtest, reference: str | None = None
) -> View:
    stretches, history = backtest.stretches, cohort.history
    arms = Arms(cohort, backtest.trace, backtest.expected)
    view = _common(
        name, cohort, backtest.last, arms, [p.result.search for p in stretches], reference
    )
    live = sum(any(sku.switched for sku in stretch.result.skus) for stretch in stretches)
    rollbacks = sum(stretch.rolled_back_on is not None for stretch in stretches)
    return view | {
        "subtitle": f"Backtest of {len(cohort.skus):,} SKUs, {stretches[0].result.as_of} to "
        f"{history.date_of(cohort.periods - 1)}",
        "verdict": "backtest",
        "claim": f"The gate put a policy in place of the reference in {live} of {len(stretches)} "
        f"epochs, and {rollbacks} {'was' if rollbacks == 1 else 'were'} rolled back. "
        "Every order used only what was known when it was placed.",
        "epochs": [_epoch_story(stretch) for stretch in stretches],
        "savingNote": "realised over the backtest, with a 95% interval",
        "policyArm": "Deployed",
        "gateRows": [_epoch_row(stretch) for stretch in stretches],
    }


def _common(
    name: str,
    cohort: Cohort,
    epoch: Epoch,
    arms: Arms | None,
    searches: Sequence[SearchResult],
    reference: str | None,
) -> View:
    result, calendar = epoch.result, cohort.calendar
    sources: dict[tuple[str, str, str], int] = {}
    replayed = arms.sku_costs() if arms else {}
    explained = epoch.evaluator.cohort.history.row_of if epoch.evaluator else {}
    skus = []
    for sku in result.skus:
        shown = {"deployed": sku.deployed, "uncertified": sku.best_uncertified}
        skus.append(
            {
                "sku": sku.sku,
                "name": cohort.history.item(sku.sku).labels.get("name", ""),
                "status": sku.status,
                "reason": sku.reason,
                "leadTime": sku.terms.lead_time,
                "row": explained.get(sku.sku),
                **replayed.get(sku.sku, {"place": None, "costs": None}),
                **{
                    role: [
                        sources.setdefault(
                            (fitted.source, fitted.proposer, fitted.forecaster), len(sources)
                        ),
                        fitted.values,
                    ]
                    for role, fitted in shown.items()
                    if fitted
                },
            }
        )
    certificates = result.certificates
    return {
        "name": name,
        "period": calendar.period,
        "skus": skus,
        "policies": [_policy(result, *key) for key in sources],
        "search": _search(searches),
        "certificate": asdict(certificates[0]) if certificates else None,
        "warnings": list(result.warnings),
        "keptOn": result.kept_on and asdict(result.kept_on),
        "target": _target(result),
        "suppliers": list(map(asdict, result.supplier_reports)),
        "explanation": explanation(epoch),
        "curves": service_curves(epoch, reference),
        **(arms.view() if arms else {}),
    }


def _target(result: EpochResult) -> View | None:
    summary = deployment_summary(result)
    if "target_fill_rate" not in summary:
        return None
    return {"fillRate": summary["target_fill_rate"], "lostSaleCost": summary["lost_sale_cost"]}


def _policy(result: EpochResult, source: str, proposer: str, forecaster: str) -> View:
    policy = Policy.parse(source)
    text = " ".join(policy.description.partition("\n")[2].split())
    if not text:
        tuned = ", ".join(parameter.name for parameter in policy.parameters)
        text = "Its author gave no explanation. " + (f"It tunes {tuned}." if tuned else "")
    return {
        "name": policy.name,
        "explanation": text,
        "source": source,
        "proposer": proposer,
        "forecaster": describe(result.shared_by(forecaster)) if reads_forecast(policy) else None,
    }


def _search(searches: Sequence[SearchResult]) -> View:
    return {
        "proposed": sum(search.proposed for search in searches),
        "valid": sum(search.valid for search in searches),
        "tokens": sum(search.tokens for search in searches),
        "rejected": Counter(r.kind for search in searches for r in search.rejections if r.round),
        "leaders": [
            [c.name, c.proposal.forecaster, c.proposal.proposer, c.round, c.cost]
            for c in searches[-1].ranked()[:8]
        ],
    }


def _gate_rows(result: EpochResult) -> list[View]:
    names = {c.id: f"{c.name}; {c.proposal.forecaster}" for c in result.search.candidates}
    names[INCUMBENT] = "The incumbent"
    for id in SIMPLE:
        names |= {id: f"The {id} rule", f"{id}-{BLEND}": f"The {id} rule; {BLEND}"}
    rows: list[View] = [
        {
            **certificate.shares(bounds),
            "label": certificate.sku or names.get(bounds.policy_id, bounds.policy_id),
            "note": "deployed" if bounds.policy_id == certificate.policy_id else "",
        }
        for certificate in result.certificates
        for bounds in certificate.considered[: None if certificate.sku is None else 1]
    ]
    return sorted(rows, key=lambda row: row["margin"] - row["lower"])[:_MOST_ROWS]


def _epoch_row(stretch: Stretch) -> View:
    """Under a per-SKU gate the bounds are the median SKU's."""
    result = stretch.result
    shares = [c.shares(c.best) for c in result.certificates if c.best]
    medians = (
        {key: float(np.median([s[key] for s in shares])) for key in shares[0]} if shares else {}
    )
    switched = sum(sku.switched for sku in result.skus)
    note = f"{switched:,} SKUs {'kept' if result.kept_on else 'switched'}"
    return {
        **medians,
        "label": str(result.as_of),
        "note": f"rolled back {stretch.rolled_back_on}" if stretch.rolled_back_on else note,
        "realised": saving_of(stretch.reference_cost, stretch.deployed_cost),
    }


def _epoch_story(stretch: Stretch) -> list[str]:
    """Its date, what ordered, on which certificate, and why."""
    result = stretch.result
    rule, basis = result.rule, result.basis
    evidence = f"{basis.first_date} to {basis.last_date}" if basis else "None"
    why = next((c.choice for c in result.certificates), "")
    if stretch.rolled_back_on:
        why += f" Rolled back on {stretch.rolled_back_on}."
    return [
        str(result.as_of),
        f"{Policy.parse(rule.source).name}; {rule.forecaster} forecast"
        if rule
        else "The reference",
        evidence + (" (kept)" if result.kept_on else ""),
        why.strip(),
    ]


def to_json(views: Sequence[View]) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(views, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
