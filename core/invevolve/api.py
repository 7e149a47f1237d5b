"""The commands as functions, for sales held in a data frame or a file."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from invevolve import jobs
from invevolve.cohort import Cohort
from invevolve.deployment import folder
from invevolve.deployment.library import Library
from invevolve.epoch.reference import with_reference_text
from invevolve.epoch.result import EpochResult
from invevolve.epoch.settings import Seams, Settings
from invevolve.errors import InputError
from invevolve.options import Group, names
from invevolve.orders.purchase_list import as_table, purchase_list
from invevolve.policy.policy import Policy, read_policy
from invevolve.replay.runner import LocalRunner
from invevolve.seams import PolicyRunner
from invevolve.tables import ReadOptions, read_sales, read_stock
from invevolve.tables.options import Source


@dataclass(frozen=True, eq=False)
class Evolution:
    """`summary` is what `invevolve evolve --json` prints, and `skus` its SKUs as a table."""

    summary: dict[str, Any] = field(repr=False)
    skus: pd.DataFrame
    _results: Mapping[str, EpochResult] = field(repr=False)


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
    return pd.DataFrame(jobs.simulate(parsed, _cohort(sales, options), parameters or {})["skus"])


def evolve(
    sales: Source, *, out: str | Path | None = None, seams: Seams | None = None, **options: Any
) -> Evolution:
    """Run one epoch. Options are the command's, such as `lead_time=5` or `gate="block-t"`."""
    settings, previous = _settings(options), {}
    cohort = _cohort(sales, options, "search")
    if out is not None:
        folder.prepare(Path(out))
        previous = folder.load(Path(out))
    _refuse_unsandboxed(previous, seams.runner if seams else None)
    _warn_if_unconfined(seams, previous)
    library = _library(options, seams)
    summary, results = jobs.evolve(
        cohort, settings, seams or Seams(), Path(out) if out else None, previous, library=library
    )
    return Evolution(summary, pd.DataFrame(summary["skus"]), results)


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
    settings = _settings(options)
    cohort = _cohort(sales, options, "search")
    first = _date(start, "start")
    _warn_if_unconfined(seams, {})
    if out is not None:
        folder.prepare(Path(out))
    place, library = Path(out) if out else None, _library(options, seams)
    summary, ledger = jobs.backtest(
        cohort, settings, seams or Seams(), first, every, place, library=library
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
    **options: Any,
) -> pd.DataFrame:
    """Today's order per SKU, from what `evolve` returned or from its output folder.

    `date` is today. The frame's `attrs["warnings"]` holds what the command would warn of.
    """
    results = (
        policies._results if isinstance(policies, Evolution) else folder.require(Path(policies))
    )
    _refuse_unsandboxed(results, runner)
    terms = {name: options.pop(name, None) for name in names("terms")}
    today, reading = None if date is None else _date(date, "date"), ReadOptions(**options)
    history = read_sales(sales, reading)
    lines = read_stock(stock, reading, history, open_orders=open_orders)
    summary = purchase_list(results, history, lines, runner or LocalRunner(), terms, today)
    table = as_table(summary["skus"])
    table.attrs["warnings"] = summary["warnings"]
    return table


def _date(value: str | date, name: str) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(f"{name} must be a date such as 2024-03-31, not {value!r}") from None


def _settings(options: dict[str, Any]) -> Settings:
    return Settings.from_options(with_reference_text(options))


def _cohort(sales: Source, options: dict[str, Any], *groups: Group) -> Cohort:
    """`groups` are the further options that the caller takes."""
    reading = {f.name: options[f.name] for f in fields(ReadOptions) if f.name in options}
    if unknown := options.keys() - {*reading, *names("terms", "inputs", *groups)}:
        raise TypeError(f"unknown options: {', '.join(sorted(unknown))}")
    if isinstance(planned := options.get("known_ahead"), str):
        options = {**options, "known_ahead": planned.split(",")}
    return jobs.build_cohort(read_sales(sales, ReadOptions(**reading)), options)


def _library(options: Mapping[str, Any], seams: Seams | None) -> Library | None:
    library = Library.open(options["library"]) if options.get("library") else None
    if library and library.entries and (seams is None or isinstance(seams.runner, LocalRunner)):
        raise InputError(
            "a library's policies must run in the sandbox: "
            "give seams=Seams(runner=invevolve_sandbox.SandboxRunner())"
        )
    return library


def _refuse_unsandboxed(results: Mapping[str, EpochResult], runner: PolicyRunner | None) -> None:
    if runner is None and any(result.holds_generated_code for result in results.values()):
        raise InputError(
            "a model wrote some of these policies: run them through invevolve_sandbox.SandboxRunner"
        )


def _warn_if_unconfined(seams: Seams | None, previous: Mapping[str, EpochResult]) -> None:
    """Not an error, since released programs may do this on purpose."""
    if seams is None or not isinstance(seams.runner, LocalRunner):
        return
    by_model = type(seams.proposer).__module__.startswith("invevolve.llm.")
    if by_model or any(result.holds_generated_code for result in previous.values()):
        warnings.warn(
            "model-written policies will run in this process, unconfined: "
            "give Seams a runner=invevolve_sandbox.SandboxRunner()",
            stacklevel=3,
        )
