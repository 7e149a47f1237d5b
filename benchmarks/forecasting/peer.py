"""What a good team would build: a library's forecast, plus a safety stock tuned on the past."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecasting.cases import Case
from benchmarks.forecasting.shop import Order, play, usual_stock
from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory
from invevolve.forecasters.events import public_holidays

_FACTORS = np.arange(-0.5, 2.6, 0.125)


def peer_orders(case: Case, history: SalesHistory, python: str) -> Order:
    """It has the product's plans, holidays and flags, and is refitted at each of its epochs."""
    terms, demand, calendar = case.options, history.demand, history.calendar
    horizon, recent = terms["lead_time"] + 1, calendar.periods(28)
    first = case.start - case.every * 3
    forecasts = _forecasts(case, history, python, first, horizon).sum(axis=2)
    # The spread is that of its own past errors over a lead time, each known once that has passed.
    totals = np.pad(demand, ((0, 0), (1, 0))).cumsum(axis=1)
    errors = (totals[:, horizon:] - totals[:, :-horizon])[:, first:]
    errors = errors - forecasts[:, : errors.shape[1]]
    squares = pd.DataFrame(errors.T**2).ewm(halflife=3 * recent).mean().to_numpy().T
    spreads = np.sqrt(np.hstack([forecasts[:, :horizon], squares]))

    def up_to(factor: float) -> Order:
        def order(day: int, stock: Floats) -> Floats:
            level = forecasts[:, day - first] + factor * spreads[:, day - first]
            return np.maximum(np.rint(level - stock.sum(axis=1)), 0)

        return order

    def tuned(before: int) -> Order:
        days = range(max(first, before - calendar.year), before)
        stock = usual_stock(demand, days.start, terms["lead_time"], recent)
        costs = [play(up_to(f), demand, days, stock, terms)[:, horizon:].sum() for f in _FACTORS]
        return up_to(_FACTORS[np.argmin(costs)])

    rules = [tuned(day) for day in range(case.start, history.periods, case.every)]
    return lambda day, stock: rules[(day - case.start) // case.every](day, stock)


def _forecasts(case: Case, history: SalesHistory, python: str, first: int, horizon: int) -> Floats:
    count, calendar, stop = len(history.skus), history.calendar, history.periods + horizon
    dates = pd.DatetimeIndex(calendar.dates(history.start, np.arange(stop)))
    sales = pd.DataFrame(history.demand.T)
    if "stock_out" in history.features:
        empty = history.features["stock_out"][:, : history.periods].T > 0
        sales = sales.mask(empty, sales.mask(empty).ewm(halflife=8).mean()).fillna(0)
    columns = {
        "unique_id": np.arange(count)[:, None],
        "ds": np.arange(stop),
        "y": sales.reindex(range(stop)).to_numpy().T,
        "weekday": dates.dayofweek.to_numpy(),
    }
    if first > calendar.year:
        columns["week"] = dates.isocalendar().week.to_numpy(int)
    if code := case.options.get("holidays"):
        years = range(dates[0].year, dates[-1].year + 1)
        is_holiday = dates.isin([pd.Timestamp(when) for when, _ in public_holidays(code, years)])
        columns |= {f"holiday_{n + 1}": np.roll(is_holiday, n) * 1.0 for n in (-1, 0, 1)}
    for name in case.options.get("known_ahead", ()):
        plan = np.pad(history.features[name], ((0, 0), (0, horizon)), mode="edge")[:, :stop]
        usual = pd.DataFrame(plan.T).ewm(halflife=14).mean().to_numpy().T
        columns |= {name: plan, f"{name}_change": plan - usual}
    table = pd.DataFrame({n: np.broadcast_to(c, (count, stop)).ravel() for n, c in columns.items()})
    with tempfile.TemporaryDirectory() as folder:
        table.to_parquet(source := f"{folder}/table.parquet")
        numbers = (
            first,
            case.every,
            horizon,
            calendar.cycle if calendar.cycle > 1 else calendar.year,
        )
        script = Path(__file__).with_name("peer_forecast.py")
        subprocess.run(
            [python, script, source, f"{folder}/out.npy", *map(str, numbers)], check=True
        )
        return np.load(f"{folder}/out.npy")
