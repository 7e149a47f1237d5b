"""A backtest's ledger is what `evolve` and `order` give, called in turn on the sales so far."""

import numpy as np
import pandas as pd
import pytest

import invevolve
from tests.cohorts import policy_source

FREQUENCIES = {"day": "D", "week": "7D", "month": "MS"}


def shop(seed, period, periods, start):
    """Ordinary SKUs, and ones that are launched, die, pause or sell slowly around `start`."""
    random, scale = np.random.default_rng(seed), 4 if period == "day" else 1
    promo = (random.random((12, periods // 4 + 4)) < 0.25).repeat(4, axis=1)[:, : periods + 8]
    demand = random.poisson(random.uniform(3, 12, (12, 1)) * (1 + 2 * promo)).astype(float)
    demand[0, : start + 2] = np.nan
    demand[1, : start - 3] = np.nan
    demand[2, start - 5 * scale :] = 0
    demand[3, start - 3 * scale : start + 2 * scale] = 0
    demand[4] *= random.random(periods + 8) < 0.1
    stock_out = (random.random(demand.shape) < 0.05) & (demand > 0)
    demand[stock_out] //= 3
    dates = pd.date_range("2021-02-01", periods=periods + 8, freq=FREQUENCIES[period])
    index = pd.MultiIndex.from_product(
        [[f"s{n:02d}" for n in range(12)], dates], names=["sku", "date"]
    )
    columns = {"demand": demand, "promo": promo * 1, "stock_out": stock_out * 1}
    table = pd.DataFrame({name: t.ravel() for name, t in columns.items()}, index).dropna()
    return table.reset_index().assign(revenue=lambda t: 2.5 * t.demand), dates


def as_known(table, today, planned):
    """Later rows are left out, or keep only their plan."""
    later = table.date >= today
    if not planned:
        return table[~later]
    hidden = [name for name in ("demand", "revenue", "stock_out") if name in table]
    return table.assign(**{name: table[name].mask(later) for name in hidden})


def check(table, dates, start, stop, every, folder, **options):
    planned, lead_time = "known_ahead" in options, options["lead_time"]
    options = {"holding_cost": 1, "lost_sale_cost": 10, "rounds": 1} | options
    whole = as_known(table, dates[stop], planned)
    run = invevolve.backtest(whole, start=dates[start].date(), every=every, **options)
    ledger = run.ledger.query("arm == 'deployed'")
    orders, on_hand = (
        ledger.pivot(index="sku", columns="date", values=v) for v in ("order", "on_hand")
    )
    statuses = set()
    for step, day in enumerate(range(start, stop)):
        sales = as_known(table, dates[day], planned)
        if step % every == 0:
            invevolve.evolve(sales, out=folder, **options)
        if step < lead_time - 1:
            continue  # the ledger does not show the orders that it opened with
        listed = orders.iloc[:, step].dropna()
        stock = pd.DataFrame({"on_hand": on_hand.iloc[:, step] - (0 if lead_time else listed)})
        for wait in range(1, lead_time):
            stock[f"arrives_in_{wait}"] = orders.iloc[:, step - lead_time + wait].fillna(0)
        stock = stock.loc[listed.index].reset_index()
        lines = invevolve.order(folder, sales, stock, items=options.get("items")).set_index("sku")
        assert lines.order[listed.index].fillna(0).to_dict() == listed.to_dict(), dates[day]
        statuses |= set(lines.status)
    return run, statuses


CASES = {
    "plans and stock-outs": ("day", 130, 14, 7, {"lead_time": 2, "known_ahead": "promo"}),
    "packs and order days": (
        "day",
        90,
        12,
        12,
        {"lead_time": 3, "pack_size": 4, "order_days": (0, 2, 4)},
    ),
    "a rule that never stops": (
        *("day", 90, 12, 12),
        {"lead_time": 1, "reference": "constant-order", "gate": "hoeffding"},
    ),
    "weeks and trees": (
        "week",
        70,
        6,
        6,
        {"lead_time": 2, "forecaster": "boosted", "gate": "none"},
    ),
    "months and a target": (
        "month",
        40,
        6,
        3,
        {"lead_time": 1, "lost_sale_cost": None, "target_fill_rate": 0.9},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_for_every_sku_new_and_dead_ones_too(case, tmp_path, seed=0):
    period, start, length, every, options = CASES[case]
    table, dates = shop(seed, period, start + length, start)
    _, statuses = check(table, dates, start, start + length, every, tmp_path, **options)
    assert {"stopped", "uncertified"} <= statuses


def test_with_several_cohorts_and_guessed_stock_outs(tmp_path, seed=1):
    table, dates = shop(seed, "day", 100, 92)
    items = pd.DataFrame({"sku": table.sku.unique(), "cohort": ["a"] * 3 + ["b"] * 9})
    options = {"lead_time": 1, "infer_stock_outs": True, "items": items}
    check(table.drop(columns="stock_out"), dates, 92, 100, 8, tmp_path, **options)


def test_a_column_worked_out_from_the_days_sales_is_no_help(tmp_path, seed=2):
    table, dates = shop(seed, "day", 96, 90)
    peeks = tmp_path / "peeks.py"
    peeks.write_text(policy_source('return kwargs["revenue"] / 2.5 - on_hand_inventory'))
    run, _ = check(
        table, dates, 90, 96, 6, tmp_path / "out", lead_time=0, reference=peeks, rounds=0
    )
    reference = run.ledger.query("arm == 'reference' and sku > 's04'")
    assert (reference.on_hand < reference.demand).mean() > 0.2


def test_through_a_rollback(tmp_path, seed=3):
    table, dates = shop(seed, "day", 154, 130)
    flat = table.groupby("sku").demand.transform("mean").round()
    table["demand"] = table.demand.mask((table.date >= dates[130]) & (table.sku > "s04"), flat)
    run, _ = check(table, dates, 130, 154, 30, tmp_path, lead_time=2, known_ahead="promo")
    assert run.epochs.rolled_back_on[0] < str(dates[153].date())
    stock = pd.DataFrame({"sku": ["s07"], "on_hand": 0})
    lines = invevolve.order(tmp_path, as_known(table, dates[154], True), stock)
    assert any("rolled back on" in warning for warning in lines.attrs["warnings"])
