"""Results as the documents and tables that scripts read."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from invevolve.cohort import Cohort
from invevolve.deployment.folder import REPORT, Saved
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.gate.certificate import Certificate
from invevolve.orders.backtest import Backtest, Stretch, saving_of
from invevolve.policy.policy import Policy
from invevolve.replay.tuning import FittedPolicy


def epoch_summary(results: Mapping[str, EpochResult], saved: Saved | None) -> dict[str, Any]:
    searches = [result.search for result in results.values()]
    return {
        "skus": [_sku(sku, name, saved) for name, r in results.items() for sku in r.skus],
        "candidates": {
            "proposed": sum(search.proposed for search in searches),
            "valid": sum(search.valid for search in searches),
            "duplicates": sum(
                r.kind == "duplicate" and r.round > 0 for s in searches for r in s.rejections
            ),
            "interpreted": sum(bool(c.interpreted) for s in searches for c in s.candidates),
        },
        "tokens": sum(search.tokens for search in searches),
        "certificates": [
            {"cohort": name, **asdict(certificate), "shares": _shares(certificate)}
            for name, result in results.items()
            for certificate in result.certificates
        ],
        "cohorts": [_cohort(result, name) for name, result in results.items()],
        "warnings": list(dict.fromkeys(w for result in results.values() for w in result.warnings)),
        "report": str(saved.epoch.parents[1] / REPORT) if saved else None,
    }


def backtest_summary(runs: Mapping[str, Backtest]) -> dict[str, Any]:
    reference = sum(run.reference_cost for run in runs.values())
    deployed = sum(run.deployed_cost for run in runs.values())
    forecast = sum(run.forecast_cost for run in runs.values())
    arms = [run.trace.policy for run in runs.values()]
    lost, demand = (
        sum(float(getattr(arm, name).sum()) for arm in arms) for name in ("lost", "demand")
    )
    results = [stretch.result for run in runs.values() for stretch in run.stretches]
    return {
        "reference_cost": reference,
        "deployed_cost": deployed,
        "saving": saving_of(reference, deployed),
        "forecast_cost": forecast,
        "saving_against_forecast": saving_of(forecast, deployed),
        "fill_rate": 1 - lost / demand if demand else 1.0,
        "wasted": sum(float(arm.wasted.sum()) for arm in arms),
        "reference_wasted": sum(float(run.trace.reference.wasted.sum()) for run in runs.values()),
        "period": results[0].period,
        "epochs": [
            _stretch(stretch, name) for name, run in runs.items() for stretch in run.stretches
        ],
        "warnings": list(dict.fromkeys(w for result in results for w in result.warnings)),
    }


def ledger_table(cohort: Cohort, backtest: Backtest) -> pd.DataFrame:
    """A row per day, SKU and arm, from each SKU's first day on."""
    trace = backtest.trace
    period, row = np.nonzero(np.arange(trace.window.periods)[:, None] >= trace.first)
    dates = cohort.calendar.dates(
        cohort.history.start, np.arange(trace.window.start, trace.window.stop)
    )
    arms = (trace.reference, trace.policy)
    columns = {"on_hand": "on_hand", "order": "orders", "demand": "demand", "cost": "cost"}
    columns |= {"wasted": "wasted"} if cohort.term("shelf_life").any() else {}
    columns |= {"received": "received"} if cohort.history.receipts else {}
    table = pd.DataFrame(
        {
            "date": dates.astype(str).astype(object)[period].repeat(2),
            "sku": np.array(trace.skus, dtype=object)[row].repeat(2),
            "arm": np.tile(np.array(["reference", "deployed"], dtype=object), len(period)),
            **{
                column: np.column_stack([getattr(arm, name)[row, period] for arm in arms]).ravel()
                for column, name in columns.items()
            },
        }
    )
    whole = [name for name in columns if name != "cost" and (table[name] % 1 == 0).all()]
    return table.astype(dict.fromkeys(whole, "int64"))


def _sku(sku: SkuResult, cohort: str, saved: Saved | None) -> dict[str, Any]:
    def described(fitted: FittedPolicy | None, paths: Mapping[str, object]) -> dict[str, Any]:
        return {
            "policy": str(paths[sku.sku]) if sku.sku in paths else None,
            "policy_name": fitted and Policy.parse(fitted.source).name,
            "proposer": fitted and fitted.proposer,
            "forecaster": fitted and fitted.forecaster,
            "parameters": fitted and dict(fitted.values),
        }

    runner_up = sku.best_uncertified
    return {
        "sku": sku.sku,
        "cohort": cohort,
        "status": sku.status,
        "reason": sku.reason,
        **described(sku.deployed, saved.policies if saved else {}),
        "best_uncertified": runner_up and described(runner_up, saved.uncertified if saved else {}),
    }


def _cohort(result: EpochResult, name: str) -> dict[str, Any]:
    """The best candidate on the gate's days, against both comparators."""
    figures: dict[str, float] = {}
    if costs := result.comparison:
        figures = asdict(costs) | {
            "saving": saving_of(costs.reference_cost, costs.policy_cost),
            "saving_against_forecast": saving_of(costs.forecast_cost, costs.policy_cost),
        }
    suppliers = (
        {"suppliers": list(map(asdict, result.supplier_reports))} if result.suppliers else {}
    )
    return {
        "cohort": name,
        "period": result.period,
        **figures,
        **deployment_summary(result),
        **suppliers,
    }


def deployment_summary(result: EpochResult) -> dict[str, Any]:
    rule, basis = result.rule, result.basis
    found = {
        "forecaster": rule and rule.forecaster,
        "choice": next((c.choice for c in result.certificates), ""),
        "kept": result.kept_on is not None,
        "certified_through": basis and basis.last_date,
    }
    if result.target_fill_rate:
        costs = [sku.terms.lost_sale_cost for sku in result.skus if sku.deployed]
        lost_sale_cost = float(np.median(costs)) if costs else None
        return found | {
            "target_fill_rate": result.target_fill_rate,
            "lost_sale_cost": lost_sale_cost,
        }
    return found


def _shares(certificate: Certificate) -> dict[str, float] | None:
    return certificate.shares(certificate.best) if certificate.best else None


def _stretch(stretch: Stretch, cohort: str) -> dict[str, Any]:
    result = stretch.result
    pooled = [c for c in result.certificates if c.sku is None]
    reviewed = [r for r in result.records if r.observations]
    return {
        "cohort": cohort,
        "start": str(result.as_of),
        "days": stretch.window.periods,
        "reference_cost": stretch.reference_cost,
        "deployed_cost": stretch.deployed_cost,
        "saving": saving_of(stretch.reference_cost, stretch.deployed_cost),
        "forecast_cost": stretch.forecast_cost,
        "saving_against_forecast": saving_of(stretch.forecast_cost, stretch.deployed_cost),
        **deployment_summary(result),
        "verdict": pooled[0].verdict if pooled else None,
        "held_out": _shares(pooled[0]) if pooled else None,
        "skus_switched": sum(sku.switched for sku in result.skus),
        "rolled_back_on": stretch.rolled_back_on and str(stretch.rolled_back_on),
        "last_oracle_margin": max(o.oracle for o in reviewed[-1].observations)
        if reviewed
        else None,
    }
