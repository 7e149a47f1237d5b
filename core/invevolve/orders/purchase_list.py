"""Every cohort's orders as one list, with what a buyer should know before sending it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from typing import Any

import pandas as pd

from invevolve.cohort.history import SalesHistory
from invevolve.epoch.result import EpochResult
from invevolve.orders import dating
from invevolve.orders.line import FLAGS, OrderLine
from invevolve.orders.supply import is_old
from invevolve.orders.today import orders_today
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine, plan_warnings
from invevolve.tables.column import listed

COLUMNS = tuple(field.name for field in fields(OrderLine))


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
    lines = [
        line
        for result in results.values()
        for line in orders_today(result, history, stock, runner, terms=terms, today=today)
    ]
    answered = {line.sku for line in lines}
    if others := sorted(stock.keys() - answered):
        # They have no policy, and take what terms they lack from the SKUs of every cohort.
        decided = tuple(sku for result in results.values() for sku in result.skus)
        merged = replace(next(iter(results.values())), skus=decided)
        lines += orders_today(merged, history, stock, runner, skus=others, terms=terms, today=today)
    warnings = [
        *history.warnings,
        *getattr(stock, "warnings", ()),
        *dating.date_warnings(history, today),
        *count_warnings(history, stock, today),
        *_unlisted_warnings(history, stock, answered),
        *(w for result in results.values() for w in epoch_warnings(result, history, today)),
    ]
    return {
        "date": str(today or dating.next_date(history)),
        "skus": [as_record(line) for line in lines],
        "warnings": list(dict.fromkeys(warnings)),
    }


def as_record(line: OrderLine) -> dict[str, Any]:
    dates = {"date": str(line.date), "arrives_on": line.arrives_on and str(line.arrives_on)}
    return {**vars(line), **dates, "flags": list(line.flags)}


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
