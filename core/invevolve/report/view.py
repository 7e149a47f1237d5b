"""What the report shows for one cohort, as plain data."""

import base64
import gzip
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from invevolve.cohort import Cohort
from invevolve.epoch.decision import Trace
from invevolve.epoch.result import EpochResult
from invevolve.epoch.run import Epoch
from invevolve.gate import radii
from invevolve.gate.evidence import INCUMBENT
from invevolve.gate.outcome import Outcome
from invevolve.orders.backtest import Backtest, Period, saving_of
from invevolve.policy.policy import Policy
from invevolve.search.loop import SearchResult

View = dict[str, Any]
SKUS_PER_CHUNK = 100
_MOST_ROWS = 12


def epoch_view(name: str, cohort: Cohort, epoch: Epoch) -> View:
    result = epoch.result
    view = _common(name, cohort, result, epoch.trace, [result.search])
    switched = sum(sku.switched for sku in result.skus)
    view["subtitle"] = f"Policies for {len(result.skus):,} SKUs from {result.as_of}"
    view["policyArm"] = "New policy" if switched == len(result.skus) else "Best candidate"
    view["gateRows"] = _gate_rows(result)
    if len(result.certificates) == 1 and result.certificates[0].sku is None:
        (certificate,) = result.certificates
        view["verdict"], view["claim"] = certificate.verdict, certificate.claim
        if certificate.gate == "none":
            view["verdict"] = "uncertified"
        if certificate.best:
            view["saving"] = certificate.shares(certificate.best)
            view["savingNote"] = f"on {certificate.days} held-out days, with the gate's bounds"
        if certificate.more_days:
            view["claim"] += (
                f" Roughly {certificate.more_days:,} more days of data would settle it."
            )
    elif result.certificates:
        view["verdict"] = "screen"
        view["claim"] = (
            f"{switched:,} SKUs passed the {result.certificates[0].gate} screen. The figures below "
            "are for each SKU's best candidate on the days it was tuned on, so they flatter it."
        )
        view["savingNote"] = "on the search days, with a 95% interval; not held out"
    else:
        view["verdict"], view["claim"] = (
            "reference",
            "Nothing was searched for: see the notes below.",
        )
    return view


def backtest_view(name: str, cohort: Cohort, backtest: Backtest) -> View:
    periods, history = backtest.periods, cohort.history
    last = periods[-1].result
    view = _common(name, cohort, last, backtest.trace, [p.result.search for p in periods])
    live = sum(any(sku.switched for sku in period.result.skus) for period in periods)
    rollbacks = sum(period.rolled_back_on is not None for period in periods)
    return view | {
        "subtitle": f"Backtest of {len(cohort.skus):,} SKUs, {periods[0].result.as_of} to "
        f"{history.date_of(cohort.days - 1)}",
        "verdict": "backtest",
        "claim": f"The gate put a policy in place of the reference in {live} of {len(periods)} "
        f"epochs, and {rollbacks} {'was' if rollbacks == 1 else 'were'} rolled back. "
        "Every order used only what was known on its day.",
        "savingNote": "realised over the backtest, with a 95% interval",
        "policyArm": "Deployed",
        "gateRows": [_epoch_row(period) for period in periods],
    }


def _common(
    name: str,
    cohort: Cohort,
    result: EpochResult,
    trace: Trace | None,
    searches: Sequence[SearchResult],
) -> View:
    sources: dict[tuple[str, str], int] = {}
    places = {sku: place for place, sku in enumerate(trace.skus)} if trace else {}
    arms = (
        [Outcome.of(arm, trace.first) for arm in (trace.reference, trace.policy)] if trace else []
    )
    costs = [arm.mean(arm.cost, per_sku=True).round(4).tolist() for arm in arms]
    skus = []
    for sku in result.skus:
        shown = {"deployed": sku.deployed, "uncertified": sku.best_uncertified}
        place = places.get(sku.sku)
        skus.append(
            {
                "sku": sku.sku,
                "name": cohort.history.attributes.get(sku.sku, {}).get("name", ""),
                "status": sku.status,
                "reason": sku.reason,
                "place": place,
                "costs": None if place is None else [arm[place] for arm in costs],
                **{
                    role: [
                        sources.setdefault((fitted.source, fitted.proposer), len(sources)),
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
        "skus": skus,
        "policies": [_policy(*key) for key in sources],
        "search": _search(searches),
        "certificate": asdict(certificates[0]) if certificates else None,
        "warnings": list(result.warnings),
        **(_replay(cohort, trace, *arms) if trace else {}),
    }


def _policy(source: str, proposer: str) -> View:
    policy = Policy.parse(source)
    explanation = " ".join(policy.description.partition("\n")[2].split())
    if not explanation:
        tuned = ", ".join(parameter.name for parameter in policy.parameters)
        explanation = "Its author gave no explanation. " + (f"It tunes {tuned}." if tuned else "")
    return {"name": policy.name, "explanation": explanation, "source": source, "proposer": proposer}


def _search(searches: Sequence[SearchResult]) -> View:
    return {
        "proposed": sum(search.proposed for search in searches),
        "valid": sum(search.valid for search in searches),
        "tokens": sum(search.tokens for search in searches),
        "rejected": Counter(r.kind for search in searches for r in search.rejections if r.round),
        "leaders": [
            [c.name, c.proposal.proposer, c.round, c.cost, c.fill_rate]
            for c in searches[-1].ranked()[:8]
        ],
    }


def _replay(cohort: Cohort, trace: Trace, reference: Outcome, policy: Outcome) -> View:
    days = reference.cost.shape[1]
    gains, cost = (
        reference.cost - policy.cost,
        max(float(reference.cost.mean()), 1e-12) if days else 1,
    )
    block = cohort.calendar.block_length(cohort.horizon)
    radius = min(radii.pooled(gains, np.zeros(len(gains)), 0.025, block) / cost, 1e6)
    saving = saving_of(float(reference.cost.sum()), float(policy.cost.sum()))
    tables = [trace.reference.demand]
    tables += [
        getattr(arm, n) for n in ("on_hand", "orders") for arm in (trace.reference, trace.policy)
    ]
    skipped = trace.window.days - days
    chunks = [
        np.stack([table[start : start + SKUS_PER_CHUNK, skipped:] for table in tables], axis=1)
        for start in range(0, len(trace.skus), SKUS_PER_CHUNK)
    ]
    return {
        "saving": {"saving": saving, "lower": saving - radius, "upper": saving + radius},
        "firstDate": str(cohort.history.date_of(trace.window.stop - days)),
        "arms": [
            {
                "cost": float(arm.mean(arm.cost, per_sku=False)[0]),
                "fillRate": float(arm.fill_rate(per_sku=False)[0]),
                "stock": float(arm.mean(arm.left, per_sku=False)[0]),
                "daily": arm.cost.sum(axis=0).round(2).tolist(),
            }
            for arm in (reference, policy)
        ],
        "skusPerChunk": SKUS_PER_CHUNK,
        # Packed, and opened only for the SKU being looked at, to keep 10,000 of them light.
        "chunks": [
            base64.b64encode(gzip.compress(c.astype("<f4").tobytes(), 4, mtime=0)).decode()
            for c in chunks
        ],
    }


def _gate_rows(result: EpochResult) -> list[View]:
    names = {c.id: f"Round {c.round}: {c.name}" for c in result.search.candidates} | {
        INCUMBENT: "The incumbent"
    }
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


def _epoch_row(period: Period) -> View:
    """Under a per-SKU gate the bounds are the median SKU's."""
    result = period.result
    shares = [c.shares(c.best) for c in result.certificates if c.best]
    medians = (
        {key: float(np.median([s[key] for s in shares])) for key in shares[0]} if shares else {}
    )
    note = f"{sum(sku.switched for sku in result.skus):,} SKUs switched"
    return {
        **medians,
        "label": str(result.as_of),
        "note": f"rolled back {period.rolled_back_on}" if period.rolled_back_on else note,
        "realised": saving_of(period.reference_cost, period.deployed_cost),
    }


def to_json(views: Sequence[View]) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(views, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
