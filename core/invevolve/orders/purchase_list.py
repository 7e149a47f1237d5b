"""Every cohort's orders as one list, with what a buyer should know before sending it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from typing import Any

import pandas as pd

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.sold_out import sold_out_warnings
from invevolve.deployment.watch import watched
from invevolve.epoch.result import EpochResult
from invevolve.forecasters.choices import GIVEN
from invevolve.forecasters.given import gap_warnings
from invevolve.orders import dating
from invevolve.orders.line import FLAGS, OrderLine
from invevolve.orders.supply import is_old
from invevolve.orders.today import known_sales, orders_today
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine, plan_warnings
from invevolve.tables.column import listed

COLUMNS = tuple(field.name for field in fields(OrderLine) if field.name != "forecast")
_STALE_AFTER_DAYS = 60


def known_skus(history: SalesHistory) -> list[str]:
    """Those of the sales, then those that only the item table has."""
    return list(dict.fromkeys([*history.skus, *history.attributes, *history.term_overrides]))


def purchase_list(
    results: Mapping[str, EpochResult],
    history: SalesHistory,
    stock: Mapping[str, StockLine],
    runner: PolicyRunner,
    terms: Mapping[str, Any] | None = None,
    today: date | None = None,
) -> dict[str, Any]:
    """What `order --json` prints: the epochs' SKUs in their order, then the stock's others."""
    sales = dating.sales_before(history, today)
    known = {name: known_sales(result, sales, today) for name, result in results.items()}
    sold_out = [w for n, r in results.items() for w in sold_out_warnings(r, known[n], runner)]
    results = {name: watched(result, known[name], runner) for name, result in results.items()}
    lines = [
        line
        for result in results.values()
        for line in orders_today(result, sales, stock, runner, terms=terms, today=today)
    ]
    answered = {line.sku for line in lines}
    if others := sorted(stock.keys() - answered):
        # They have no policy, and take what terms they lack from the SKUs of every cohort.
        decided = tuple(sku for result in results.values() for sku in result.skus)
        merged = replace(next(iter(results.values())), skus=decided)
        lines += orders_today(merged, sales, stock, runner, skus=others, terms=terms, today=today)
    warnings = [
        *sold_out,
        *history.warnings,
        *getattr(stock, "warnings", ()),
        *dating.date_warnings(history, today),
        *count_warnings(history, stock, today),
        *_unlisted_warnings(history, stock, answered),
        *(w for result in results.values() for w in epoch_warnings(result, history, today)),
        *(w for result in results.values() for w in _age_warnings(result, sales, today)),
        *(w for result in results.values() for w in forecast_warnings(result, sales, today)),
    ]
    return {
        "date": str(today or dating.next_date(history)),
        "skus": [as_record(line) for line in lines],
        "warnings": list(dict.fromkeys(warnings)),
    }


def as_record(line: OrderLine) -> dict[str, Any]:
    dates = {"date": str(line.date), "arrives_on": line.arrives_on and str(line.arrives_on)}
    forecast = line.forecast and list(line.forecast)
    return {**vars(line), **dates, "flags": list(line.flags), "forecast": forecast}


def urgency(record: Mapping[str, Any]) -> int:
    """A line's place by its most pressing flag; last if it has none."""
    return next((at for at, flag in enumerate(FLAGS) if flag in record["flags"]), len(FLAGS))


def by_supplier(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each supplier's lines together: those that need a look, those to buy, then the rest."""
    most_pressing: dict[str, int] = {}
    for record in records:
        name = record["supplier"]
        most_pressing[name] = min(urgency(record), most_pressing.get(name, len(FLAGS)))
    return sorted(
        records,
        key=lambda r: (most_pressing[r["supplier"]], r["supplier"], urgency(r), not r["order"]),
    )


def as_table(records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """In the order given, with each line's flags as one text."""
    rows = [{**record, "flags": " ".join(record["flags"])} for record in records]
    numbers = {"order": "Int64", "packs": "Int64", "value": float, "days_of_cover": float}
    return pd.DataFrame(rows, columns=COLUMNS).astype(numbers)


def count_warnings(
    history: SalesHistory, stock: Mapping[str, StockLine], today: date | None
) -> list[str]:
    warnings, now, calendar = [], dating.first_day_of(history, today), history.calendar
    if counts := [line.counted_on for line in stock.values() if line.counted_on]:
        if is_old(latest := max(counts), now, calendar):
            warnings.append(
                f"the stock table is dated {latest}, {(now - latest).days} days before today, "
                f"{now}; what has sold since is still counted as on hand"
            )
        elif history.day_of(latest) > history.day_of(now):
            warnings.append(
                f"the stock table is dated {latest}, but today is taken to be {now}; if that is "
                f"wrong, give newer sales or --date {latest}"
            )
    return warnings


def _unlisted_warnings(
    history: SalesHistory, stock: Mapping[str, StockLine], answered: Collection[str]
) -> list[str]:
    warnings = []
    recent = history.demand[:, -history.calendar.periods(28) :].sum(axis=1)
    new = [history.skus[row] for row in recent.nonzero()[0]]
    new += [sku for sku, texts in history.attributes.items() if texts.get("predecessor")]
    if unlisted := [sku for sku in dict.fromkeys(new) if sku not in answered and sku not in stock]:
        warnings.append(
            f"new SKUs get no order until the stock table lists them: {listed(unlisted, 5)}"
        )
    return warnings


def epoch_warnings(result: EpochResult, history: SalesHistory, today: date | None) -> list[str]:
    sales = dating.sales_before(history, today)
    if result.known_ahead:
        sales = dating.bridged(sales.select([0]), dating.unseen_periods(sales, today))
    horizon = max(sku.terms.lead_time + sku.terms.longest_cover for sku in result.skus)
    warnings = plan_warnings(sales, result.known_ahead, horizon)
    if history.day_of(today or dating.next_date(history)) < history.day_of(result.as_of):
        warnings.append(f"the policies are for {result.as_of} on, but these sales end earlier")
    return warnings


def _age_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    if result.rolled_back_on:
        return [
            f"the policy was rolled back on {result.rolled_back_on}, as it had been costing more "
            "than the reference, which orders now; run evolve again"
        ]
    calendar, now = sales.calendar, sales.day_of(today or dating.next_date(sales))
    limit, basis = calendar.periods(_STALE_AFTER_DAYS), result.basis
    tuned = now - sales.day_of(result.as_of)
    if basis and (age := now - 1 - sales.day_of(basis.last_day)) > limit:
        advice = "run evolve again" if tuned > limit else "no epoch since has renewed it"
        return [
            f"the certificate is stale: its evidence ends on {basis.last_date}, "
            f"{calendar.words(age)} ago; {advice}"
        ]
    if tuned > limit:
        return [
            f"the policies are stale: they were tuned for {result.as_of}, "
            f"{calendar.words(tuned)} ago; run evolve again"
        ]
    return []


def forecast_warnings(result: EpochResult, sales: SalesHistory, today: date | None) -> list[str]:
    users = [s for s in result.skus if s.deployed and s.deployed.forecaster == GIVEN]
    if not (users := [sku for sku in users if sku.sku in sales.row_of]):
        return []
    if sales.given_forecast is None:
        return [
            f"the policy of {len(users):,} SKUs was tuned and gated on your own forecast, which is "
            "missing: give --forecast FILE. These orders use our forecast, and no certificate "
            "covers them"
        ]
    part = sales.select([sales.row_of[sku.sku] for sku in users])
    part = dating.bridged(part, dating.unseen_periods(sales, today))
    return gap_warnings(Cohort(part, tuple(sku.terms for sku in users)), part.days)
