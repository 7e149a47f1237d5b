"""Simulating, evolving, backtesting, ordering and planning, from tables to results."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import NO_TERMS
from invevolve.deployment import folder
from invevolve.deployment.kept_counts import KeptCounts
from invevolve.deployment.library import Library, certified_entry, local_name
from invevolve.deployment.result import EpochResult
from invevolve.epoch.buying import buying_for
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.reference import reference_text
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Progress, Seams, check_search, no_progress
from invevolve.errors import InputError
from invevolve.files import replace_file
from invevolve.forecasters.groups import with_groups
from invevolve.forecasters.white_box import with_models
from invevolve.options import (
    BacktestOptions,
    EpochOptions,
    EvolveOptions,
    OrderOptions,
    PlanOptions,
    SimulateOptions,
)
from invevolve.orders.backtest import run_backtest
from invevolve.orders.dating import first_day_of, today_of
from invevolve.orders.desk import Desk
from invevolve.orders.plan import Plan
from invevolve.orders.purchase_list import PurchaseList
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_forecast, reads_groups
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import Group, Proposal
from invevolve.report.page import render
from invevolve.report.summaries import backtest_summary, epoch_summary, ledger_table
from invevolve.report.view import backtest_view, epoch_view
from invevolve.shop.ledger import account
from invevolve.shop.state import Delivery, Stock, StockLine
from invevolve.stockouts.counts import Counts
from invevolve.stockouts.reconstruction import Reconstruction
from invevolve.stockouts.true_demand import with_true_demand
from invevolve.tables import read_sales, read_stock
from invevolve.tables.formats.files import Source
from invevolve.tables.formats.writing import write_table
from invevolve.wording import listed

Summary = dict[str, Any]
"""What a command prints with `--json`."""


OpenSeams = Callable[[bool], AbstractContextManager[Seams]]
"""Told whether code that a model wrote earlier will run, which then needs the sandbox."""


@dataclass(frozen=True, eq=False)
class Policies:
    """Each cohort's epoch, how its tables were read, and the stock given for its orders."""

    results: Mapping[str, EpochResult]
    mapping: str
    counts: KeptCounts

    @classmethod
    def load(cls, out: Path) -> Self:
        return cls(folder.require(out), folder.kept_mapping(out), KeptCounts(out))


def simulate(
    policy: Policy, sales: Source, options: SimulateOptions, parameters: Mapping[str, float]
) -> Summary:
    """Replay with no tuning, from empty stock and empty history, over each SKU's own periods."""
    for name in parameters:
        if not policy.reads(name):
            raise InputError(f"the policy has no parameter named {name!r}")
    cohort = build_cohort(read_sales(sales, options), EpochOptions.among(options.given))
    cohort, _ = with_true_demand(cohort, infer=False)
    cohort = replace(cohort, buying=buying_for(cohort))
    if reads_forecast(policy) or cohort.is_stepped:
        cohort = with_models(cohort)
    if reads_groups(policy):
        cohort = with_groups(cohort)
    history, rows, window = cohort.history, cohort.rows, Window(0, cohort.periods)
    opening = Stock.empty(len(rows))
    evaluator = Evaluator(cohort, LocalRunner())
    rule = evaluator.paired(Proposal(policy.source, "user"), PLAIN)
    values = {name: np.full(len(rows), float(value)) for name, value in parameters.items()}
    group = Group(rule.source, rule.forecaster, rows, values)
    replay = evaluator.by_runner([group], window, opening)
    if len(replay.failures) == len(rows):
        missing = [p.name for p in policy.parameters if p.name not in parameters]
        hint = f"; give --param for {', '.join(missing)}" if missing else ""
        raise InputError(f"the policy fails on SKU {cohort.skus[0]}: {replay.failures[0]}{hint}")
    ledger = account(cohort, rows, window, opening, replay.orders)
    skus: list[Summary] = []
    for row, sku in enumerate(cohort.skus):
        periods = row, slice(history.first_period[row], history.last_period[row] + 1)
        demand = ledger.demand[periods]
        problem = history.item(sku).problem
        if problem or row in replay.failures or not demand.size:
            error = problem or replay.failures.get(row, "it has no days")
            skus.append({"sku": sku, "average_cost": None, "error": error})
            continue
        figures = {
            "average_cost": float(ledger.cost[periods].mean()),
            "fill_rate": float(1 - ledger.lost[periods].sum() / max(demand.sum(), 1e-12)),
            "average_stock": float(ledger.left[periods].mean()),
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
    sales: Source,
    options: EvolveOptions,
    out: Path | None,
    open_seams: OpenSeams,
    progress: Progress = no_progress,
    earlier: Policies | None = None,
) -> tuple[Summary, Policies]:
    """The epoch builds on what `out` holds, or without a folder on an `earlier` one."""
    if earlier and out:
        raise InputError("give previous or out, not both: a folder holds its own earlier epoch")
    counts = earlier.counts if earlier else KeptCounts(out)
    counts.handed_on |= earlier is not None
    mapping = earlier.mapping if earlier else folder.kept_mapping(out)
    everything, reconstruction, library = _prepare(sales, options, out, mapping, counts)
    cohorts = _split(everything)
    previous = earlier.results if earlier else folder.load(out) if out else {}
    with open_seams(bool(library.entries) or _any_generated(previous)) as seams:
        epochs = {}
        for name, cohort in cohorts.items():
            others = library.from_others(local_name(out, name))
            epochs[name] = run_epoch(
                cohort, options, seams, previous.get(name), progress, library=others
            )
        results, saved = {name: epoch.result for name, epoch in epochs.items()}, None
        if out is not None:
            progress("Writing", 0, 1)
            reference = reference_text(options)
            report = render([epoch_view(n, cohorts[n], epochs[n], reference) for n in cohorts])
            epochs.clear()  # their tables are most of the memory in use
            saved = folder.save(out, results, everything.history, report)
            _write_audit(reconstruction, out)
    summary = epoch_summary(results, saved)
    summary["warnings"] += _split_suppliers(cohorts)
    if options.library:
        found = (certified_entry(result, local_name(out, n)) for n, result in results.items())
        summary["library"] = [str(path) for path in library.add(filter(None, found))]
        summary["warnings"] += library.warnings
    return summary, Policies(results, everything.history.mapping, counts)


def backtest(
    sales: Source,
    options: BacktestOptions,
    out: Path | None,
    open_seams: OpenSeams,
    progress: Progress = no_progress,
) -> tuple[Summary, pd.DataFrame]:
    kept = folder.kept_mapping(out), KeptCounts(out)
    everything, reconstruction, library = _prepare(sales, options, out, *kept)
    cohorts, table = _split(_without_problems(everything)), everything.history
    # An entry that was written or chosen on the periods that are scored would know their sales.
    scored = options.start, table.date_of(table.periods)
    blind = [e for e in library.entries if not (e.written_on(*scored) or e.chosen_on(*scored))]
    with open_seams(bool(library.entries)) as seams:
        when = options.start, options.every
        runs = {
            name: run_backtest(cohort, options, seams, *when, progress, table, blind)
            for name, cohort in cohorts.items()
        }
        reference = reference_text(options)
        views = [backtest_view(n, cohorts[n], runs[n], reference) for n in runs if out]
    summary = backtest_summary(runs)
    summary["warnings"] += library.warnings
    if count := len(library.entries) - len(blind):
        summary["warnings"] += [
            f"Library entries left out as found on the backtest's days: {count}"
        ]
    ledger = pd.concat([ledger_table(cohorts[n], runs[n]) for n in runs], ignore_index=True)
    if out is not None:
        write_table(ledger, out / "ledger.csv")
        _write_audit(reconstruction, out)
        replace_file(
            out / "backtest.json", json.dumps({"format": folder.FORMAT, **summary}, indent=1)
        )
        replace_file(out / folder.REPORT, render(views))
        summary |= {
            "report": str(out.resolve() / folder.REPORT),
            "ledger": str(out.resolve() / "ledger.csv"),
        }
    return summary, ledger


def order(
    policies: Policies,
    sales: Source,
    stock: Source,
    open_orders: Source | None,
    options: OrderOptions,
    open_seams: OpenSeams,
    preview: bool = False,
) -> PurchaseList:
    """The stock is kept for later orders and epochs, unless this is a `preview`."""
    with _desk(policies, sales, stock, open_orders, options, open_seams) as (desk, history, lines):
        found = desk.purchase_list(lines)
    today = first_day_of(history, today_of(history, options.date))
    # With later sales in the table, today is past, and the stock is seldom that morning's.
    if preview or (sold_since := history.periods - history.period_of(today)) > 1:
        return found
    ordered = {o.sku: Delivery(o.order, o.arrives_on) for o in found.lines if o.order}
    counts = Counts.of(today, history.period, lines, ordered)
    unkept = policies.counts.keep(counts, overrule=sold_since < 1)
    return replace(found, warnings=[*found.warnings, *unkept])


def plan(
    policies: Policies,
    sales: Source,
    stock: Source,
    open_orders: Source | None,
    options: PlanOptions,
    open_seams: OpenSeams,
) -> Plan:
    with _desk(policies, sales, stock, open_orders, options, open_seams) as (desk, _, lines):
        return desk.plan(lines, options.periods)


@contextmanager
def _desk(
    policies: Policies,
    sales: Source,
    stock: Source,
    open_orders: Source | None,
    options: OrderOptions,
    open_seams: OpenSeams,
) -> Iterator[tuple[Desk, SalesHistory, Mapping[str, StockLine]]]:
    results, history = policies.results, read_sales(sales, options, policies.mapping)
    today = today_of(history, options.date)
    lines = read_stock(stock, options, history, open_orders=open_orders, today=today)
    history = replace(history, warnings=(*history.warnings, *lines.warnings))
    with open_seams(_any_generated(results)) as seams:
        desk = Desk(results, policies.counts.mark(history), seams.runner, options.terms, today)
        desk.look_back()
        yield desk, history, lines


def _prepare(
    sales: Source, options: EvolveOptions, out: Path | None, mapping: str, counts: KeptCounts
) -> tuple[Cohort, Reconstruction, Library]:
    """All that can be refused is refused here, before any search."""
    check_search(options)
    cohort = build_cohort(counts.mark(read_sales(sales, options, mapping)), options)
    if out is not None:
        folder.prepare(out)
    library = Library.open(options.library) if options.library else Library(Path(), (), ())
    return *with_true_demand(cohort, options.infer_stock_outs), library


def _any_generated(results: Mapping[str, EpochResult]) -> bool:
    return any(result.has_generated_code for result in results.values())


def _without_problems(cohort: Cohort) -> Cohort:
    """A SKU whose terms are unknown cannot be costed. `Cohort.build` has warned of it."""
    rows = [row for row, terms in enumerate(cohort.terms) if terms is not NO_TERMS]
    return cohort if len(rows) == len(cohort.skus) else cohort.select(np.array(rows))


def _write_audit(reconstruction: Reconstruction, out: Path) -> None:
    audit, path = reconstruction.audit(), out / "stock-outs.csv"
    if len(audit) or path.exists():
        write_table(audit, path)


def _split_suppliers(cohorts: Mapping[str, Cohort]) -> list[str]:
    seen = Counter(
        name
        for cohort in cohorts.values()
        for name in {cohort.history.item(sku).supplier or "" for sku in cohort.skus}
        if name in cohort.history.suppliers and cohort.history.suppliers[name].is_joint
    )
    names = sorted(name for name, count in seen.items() if count > 1)
    text = "have SKUs in several cohorts, each of which meets the minimum and pays freight alone"
    return [f"{listed(names, 5)} {text}: give a supplier's SKUs one cohort"] if names else []


def _split(everything: Cohort) -> dict[str, Cohort]:
    """SKUs are evolved together unless a `cohort` column tells them apart."""
    rows = defaultdict(list)
    for row, sku in enumerate(everything.skus):
        rows[everything.history.item(sku).cohort or "default"].append(row)
    if len(rows) == 1:
        return dict.fromkeys(rows, everything)
    return {name: everything.select(np.array(rows[name])) for name in sorted(rows)}
