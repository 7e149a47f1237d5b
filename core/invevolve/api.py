"""The commands as functions, for sales held in a data frame or a file."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from invevolve import jobs
from invevolve.epoch.reference import with_reference_file
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import (
    BacktestOptions,
    EvolveOptions,
    OrderOptions,
    PlanOptions,
    SimulateOptions,
)
from invevolve.orders.purchase_list import as_table
from invevolve.policy.policy import Policy, read_policy
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.tables.formats.files import Source


@dataclass(frozen=True, eq=False)
class Evolution:
    """`summary` is what `invevolve evolve --json` prints, and `skus` its SKUs as a table."""

    summary: dict[str, Any] = field(repr=False)
    skus: pd.DataFrame
    _policies: jobs.Policies = field(repr=False)


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """`summary` is what `invevolve backtest --json` prints."""

    summary: dict[str, Any] = field(repr=False)
    saving: float
    epochs: pd.DataFrame
    ledger: pd.DataFrame = field(repr=False)


def simulate(
    policy: str | Path,
    sales: Source,
    *,
    parameters: Mapping[str, float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Each SKU's average cost under a policy, given as text or as a `Path`.

    >>> sales = pd.DataFrame({"date": ["2024-01-01", "2024-01-02"], "sku": "tea", "demand": [3, 6]})
    >>> five = "def get_order_quantity(stock, pipeline, history, lead_time, **kwargs): return 5"
    >>> simulate(five, sales, lead_time=0, holding_cost=1, lost_sale_cost=9).average_cost.item()
    1.5
    """
    parsed = read_policy(policy) if isinstance(policy, Path) else Policy.parse(policy)
    summary = jobs.simulate(parsed, sales, SimulateOptions(**options), parameters or {})
    return pd.DataFrame(summary["skus"])


def evolve(
    sales: Source,
    *,
    out: str | Path | None = None,
    previous: Evolution | None = None,
    seams: Seams | None = None,
    **options: Any,
) -> Evolution:
    """Run one epoch. Options are the command's, such as `lead_time=5` or `gate="block-t"`.

    It builds on the last epoch, and on the stock given for orders since. Those are in `out`; where
    there is no folder, pass the last result as `previous`.
    """
    parsed = EvolveOptions(**with_reference_file(options))
    if previous is not None and not isinstance(previous, Evolution):
        raise InputError("previous must be what evolve returned; give a folder as out")
    place, earlier = Path(out) if out else None, previous._policies if previous else None
    summary, found = jobs.evolve(sales, parsed, place, partial(_safe, seams), earlier=earlier)
    return Evolution(summary, pd.DataFrame(summary["skus"]), found)


def backtest(
    sales: Source,
    *,
    start: str | date,
    every: int | None = None,
    out: str | Path | None = None,
    seams: Seams | None = None,
    **options: Any,
) -> BacktestResult:
    """Run an epoch on `start` and every `every` periods after, or else about monthly."""
    parsed = BacktestOptions(**with_reference_file({**options, "start": start, "every": every}))
    summary, ledger = jobs.backtest(
        sales, parsed, Path(out) if out else None, partial(_safe, seams)
    )
    return BacktestResult(summary, summary["saving"], pd.DataFrame(summary["epochs"]), ledger)


def order(
    policies: Evolution | str | Path,
    sales: Source,
    stock: Source,
    *,
    runner: PolicyRunner | None = None,
    open_orders: Source | None = None,
    date: str | date | None = None,
    preview: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Today's order per SKU, from what `evolve` returned or from its output folder.

    `date` is today. The frame's `attrs` has the `purchase_orders` and the `warnings`. The stock is
    kept with the policies, to mark stock-outs, unless this is a `preview`.
    """
    found, seams = _opened(policies, runner)
    options["date"] = date
    parsed = OrderOptions(**options)
    summary = jobs.order(found, sales, stock, open_orders, parsed, seams, preview).summary()
    table = as_table(summary["skus"])
    table.attrs = {name: summary[name] for name in ("purchase_orders", "warnings")}
    return table


def plan(
    policies: Evolution | str | Path,
    sales: Source,
    stock: Source,
    *,
    runner: PolicyRunner | None = None,
    open_orders: Source | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The coming `periods` on the forecast, with a row per SKU and period. Nothing is recorded.

    It takes what `order` does. The frame's `attrs` has the `totals`, `spend` and `warnings`.
    """
    found, seams = _opened(policies, runner)
    planned = jobs.plan(found, sales, stock, open_orders, PlanOptions(**options), seams)
    table = planned.table()
    table.attrs = dict(planned.summary())
    return table


def _opened(
    policies: Evolution | str | Path, runner: PolicyRunner | None
) -> tuple[jobs.Policies, jobs.OpenSeams]:
    seams = partial(_safe, Seams(runner=runner or LocalRunner()))
    if isinstance(policies, Evolution):
        return policies._policies, seams
    return jobs.Policies.load(Path(policies)), seams


def _safe(seams: Seams | None, stored_code: bool) -> AbstractContextManager[Seams]:
    """Any proposer but ours may have a model behind it, whatever it calls itself."""
    seams = seams or Seams()
    foreign = type(seams.proposer) is not BuiltinProposer
    if isinstance(seams.runner, LocalRunner) and (foreign or stored_code):
        whose = "this proposer's policies" if foreign else "policies from a model or a library"
        raise InputError(
            f"{whose} must run in the sandbox: give runner=invevolve_sandbox.SandboxRunner()"
        )
    return nullcontext(seams)
