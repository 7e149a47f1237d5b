"""Simulating, evolving and backtesting, from cohorts to results on disk, for the API and CLI."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import NO_TERMS
from invevolve.deployment import folder
from invevolve.deployment.library import Library, certified_entry, local_name
from invevolve.deployment.sold_out import guard_against_sell_outs
from invevolve.deployment.watch import watched
from invevolve.epoch.result import EpochResult
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Progress, Seams, Settings, no_progress
from invevolve.epoch.true_demand import with_true_demand
from invevolve.errors import InputError
from invevolve.files import replace_file
from invevolve.forecasters.groups import group_numbers, group_sales
from invevolve.forecasters.white_box import with_models
from invevolve.options import names
from invevolve.orders.backtest import run_backtest
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import GROUP_DEMAND, reads_forecast
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation.accounting import account
from invevolve.replay.simulation.scenario import empty_stock
from invevolve.report.page import render
from invevolve.report.summaries import backtest_summary, epoch_summary, ledger_table
from invevolve.report.view import backtest_view, epoch_view
from invevolve.seams import Trial
from invevolve.stockouts import Reconstruction
from invevolve.tables import known_ahead_features, leak_warnings, write_table

Summary = dict[str, Any]
"""What a command prints with `--json`."""


def build_cohort(history: SalesHistory, options: Mapping[str, Any]) -> Cohort:
    """Takes the terms and `known_ahead` from `options`."""
    planned = known_ahead_features(history, options.get("known_ahead") or ())
    warnings = (*history.warnings, *leak_warnings(history, planned))
    terms = {name: options.get(name) for name in names("terms")}
    if options.get("target_fill_rate"):
        terms["lost_sale_cost"] = 0.0  # until the epoch has found it
    return Cohort.build(replace(history, warnings=warnings), terms, planned)


def simulate(policy: Policy, cohort: Cohort, parameters: Mapping[str, float]) -> Summary:
    """Replay with no tuning, from empty stock and empty history, over each SKU's own days."""
    for name in parameters:
        if not policy.reads(name):
            raise InputError(f"the policy has no parameter named {name!r}")
    cohort, _ = with_true_demand(cohort, infer=False)
    if reads_forecast(policy):
        cohort = with_models(cohort)
    if policy.reads(GROUP_DEMAND):
        groups = group_sales(cohort.history, group_numbers(cohort.history), cohort.skus)
        cohort = replace(cohort, groups=groups)
    history, rows, window = cohort.history, cohort.rows, Window(0, cohort.days)
    opening = empty_stock(len(rows))
    values = {name: np.full(len(rows), float(value)) for name, value in parameters.items()}
    (replay,) = LocalRunner().run(
        cohort, [Trial(policy.source, rows, window, opening, values=values)]
    )
    if len(replay.failures) == len(rows):
        missing = [p.name for p in policy.parameters if p.name not in parameters]
        hint = f"; give --param for {', '.join(missing)}" if missing else ""
        raise InputError(f"the policy fails on SKU {cohort.skus[0]}: {replay.failures[0]}{hint}")
    ledger = account(cohort, rows, window, opening, replay.orders)
    skus: list[Summary] = []
    for row, sku in enumerate(cohort.skus):
        days = row, slice(history.first_day[row], history.last_day[row] + 1)
        demand = ledger.demand[days]
        problem = history.attributes.get(sku, {}).get("problem")
        if problem or row in replay.failures or not demand.size:
            error = problem or replay.failures.get(row, "it has no days")
            skus.append({"sku": sku, "average_cost": None, "error": error})
            continue
        figures = {
            "average_cost": float(ledger.cost[days].mean()),
            "fill_rate": float(1 - ledger.lost[days].sum() / max(demand.sum(), 1e-12)),
            "average_stock": float(ledger.left[days].mean()),
            "days": demand.size,
        }
        skus.append({"sku": sku, **figures})
    notes = [f"The policy ran interpreted: {replay.interpreted}"] if replay.interpreted else []
    return {
        "skus": skus,
        "compiled": not replay.interpreted,
        "warnings": [*history.warnings, *notes],
    }


def evolve(
    everything: Cohort,
    settings: Settings,
    seams: Seams,
    out: Path | None,
    previous: Mapping[str, EpochResult],
    progress: Progress = no_progress,
    library: Library | None = None,
) -> tuple[Summary, dict[str, EpochResult]]:
    everything, reconstruction = with_true_demand(everything, settings.infer_stock_outs)
    cohorts = split_cohorts(everything)
    earlier = {
        n: watched(previous[n], c.history, seams.runner)
        for n, c in cohorts.items()
        if n in previous
    }

    def seeded(name: str) -> Settings:
        others = library.from_others(local_name(out, name)) if library else settings.seeds
        return replace(settings, seeds=others)

    epochs = {}
    for name, given in cohorts.items():
        cohorts[name], own = guard_against_sell_outs(
            given, seeded(name), previous.get(name), seams.runner
        )
        epochs[name] = run_epoch(cohorts[name], own, seams, earlier.get(name), progress)
    results = {name: epoch.result for name, epoch in epochs.items()}
    saved = None
    if out is not None:
        progress("Writing", 0, 1)
        report = render([epoch_view(n, cohorts[n], epochs[n], settings.reference) for n in cohorts])
        epochs.clear()  # their tables are most of the memory in use
        saved = folder.save(out, results, everything.history, report)
        _write_audit(reconstruction, out)
    summary = epoch_summary(results, saved)
    if library:
        found = (certified_entry(result, local_name(out, n)) for n, result in results.items())
        summary["library"] = [str(path) for path in library.add(filter(None, found))]
        summary["warnings"] = [*summary["warnings"], *library.warnings]
    return summary, results


def backtest(
    everything: Cohort,
    settings: Settings,
    seams: Seams,
    start: date,
    every: int | None,
    out: Path | None,
    progress: Progress = no_progress,
    library: Library | None = None,
) -> tuple[Summary, pd.DataFrame]:
    everything, reconstruction = with_true_demand(everything, settings.infer_stock_outs)
    cohorts = split_cohorts(_without_problems(everything))
    notes = list(library.warnings) if library else []
    if library:
        # An entry that was written or chosen on the days that are scored would know their sales.
        scored = start, everything.history.date_of(everything.days)
        blind = (e for e in library.entries if not (e.written_on(*scored) or e.chosen_on(*scored)))
        settings = replace(settings, seeds=tuple(blind))
        if left_out := len(library.entries) - len(settings.seeds):
            notes.append(f"Library entries left out as found on the backtest's days: {left_out}")
    runs = {
        name: run_backtest(cohort, settings, seams, start, every, progress, everything.history)
        for name, cohort in cohorts.items()
    }
    summary = backtest_summary(runs)
    summary["warnings"] = [*summary["warnings"], *notes]
    ledger = pd.concat(
        [ledger_table(cohorts[name], runs[name]) for name in runs], ignore_index=True
    )
    if out is not None:
        write_table(ledger, out / "ledger.csv")
        _write_audit(reconstruction, out)
        replace_file(
            out / "backtest.json", json.dumps({"format": folder.FORMAT, **summary}, indent=1)
        )
        views = [backtest_view(n, cohorts[n], runs[n], settings.reference) for n in runs]
        replace_file(out / folder.REPORT, render(views))
        summary |= {
            "report": str(out.resolve() / folder.REPORT),
            "ledger": str(out.resolve() / "ledger.csv"),
        }
    return summary, ledger


def _without_problems(cohort: Cohort) -> Cohort:
    """A SKU whose terms are unknown cannot be costed. `Cohort.build` has warned of it."""
    rows = [row for row, terms in enumerate(cohort.terms) if terms is not NO_TERMS]
    return cohort if len(rows) == len(cohort.skus) else cohort.select(np.array(rows))


def _write_audit(reconstruction: Reconstruction, out: Path) -> None:
    audit, path = reconstruction.audit(), out / "stock-outs.csv"
    if len(audit) or path.exists():
        write_table(audit, path)


def split_cohorts(everything: Cohort) -> dict[str, Cohort]:
    """SKUs are evolved together unless a `cohort` column tells them apart."""
    rows = defaultdict(list)
    for row, sku in enumerate(everything.skus):
        rows[everything.history.attributes.get(sku, {}).get("cohort", "default")].append(row)
    if len(rows) == 1:
        return dict.fromkeys(rows, everything)
    return {name: everything.select(np.array(rows[name])) for name in sorted(rows)}
