"""One order for each supplier: whether it goes, what tops it up, and that a replay agrees."""

from functools import cache

import pandas as pd
import pytest

import invevolve
from invevolve_cli.main import main
from tests.cohorts import policy_source
from tests.shop.worlds import START, as_a_backtest_opens
from tests.suppliers.worlds import (
    SEARCH,
    evolved,
    options_of,
    stock_of,
    with_a_launch_and_a_death,
    world_with,
)

WORLD = world_with(pack_size=4)
policies = cache(lambda: evolved(WORLD))


def listed(stock, day=START, **options):
    found = invevolve.order(policies(), WORLD.sales(day), stock, preview=True, **options)
    orders = {order["supplier"][-1]: order for order in found.attrs["purchase_orders"]}
    return found.set_index("sku"), orders


def test_an_order_waits_until_waiting_costs_more_than_it_saves():
    (full, waiting), (low, going) = listed(stock_of(WORLD, 6)), listed(stock_of(WORLD, 2))
    assert all(waiting[n]["reason"].startswith("waits: that risks") for n in "012")
    assert all(going[n]["reason"].startswith("goes today: waiting would risk") for n in "012")
    assert (full.top_up < 0).any() and not full.order[full.supplier != "supplier 3"].any()
    assert (going["0"]["freight"], going["0"]["total"]) == (15, going["0"]["value"] + 15)
    assert going["0"]["value"] == low.value[low.supplier == "supplier 0"].sum()


def test_the_minimum_is_met_with_what_runs_out_soonest():
    stock = stock_of(WORLD, 1)
    stock.loc[5, "on_hand"] *= 20
    lines, orders = listed(stock)
    assert 400 <= orders["1"]["value"] < 400 + 2 * 8
    assert orders["1"]["reason"].endswith("topped up to 400.00 for the minimum")
    topped = lines.top_up[lines.supplier == "supplier 1"]
    assert topped["sku00005"] == 0 < topped.drop("sku00005").min()
    assert abs(lines.days_of_cover["sku00001"] - lines.days_of_cover["sku00009"]) < 1.5


@pytest.mark.parametrize(("free_from", "is_free"), [(560, True), (5000, False)])
def test_free_freight_is_taken_where_it_pays(free_from, is_free):
    terms = pd.DataFrame(
        {"supplier": ["supplier 0"], "order_cost": 15, "free_freight_value": free_from}
    )
    _, orders = listed(stock_of(WORLD, 2), suppliers=terms)
    assert (orders["0"]["value"] >= free_from, orders["0"]["freight"]) == (
        is_free,
        15 * (not is_free),
    )


def test_a_minimum_that_limits_rule_out_is_flagged_and_not_ordered():
    lines, orders = listed(stock_of(WORLD, 0), max_order=20)
    assert "keep it under the minimum of 400.00" in orders["1"]["reason"]
    own = lines[lines.supplier == "supplier 1"]
    assert not own.order.any() and own["flags"].str.contains("minimum").all()


def test_it_buys_ahead_of_a_closure_and_nothing_during_it():
    days = {day: listed(stock_of(WORLD, 2), START + day)[0].loc["sku00003"] for day in (4, 5, 6)}
    assert days[4].days_of_cover < 6 and days[5].days_of_cover >= 13 and days[6].order == 0
    assert f"closed; the next order day is {WORLD.truth.date_of(START + 16)}" in days[6].reason


def test_each_lines_arithmetic_adds_up():
    lines, _ = listed(stock_of(WORLD, [1] * 5 + [20] + [1] * 6))
    steps = "demand - lost + safety_stock - on_hand - on_order + rounding + top_up"
    assert lines.eval(steps).tolist() == pytest.approx(lines.order.tolist())
    assert lines.rounding.any() and lines.top_up.any() and lines.lost.any()


def test_a_line_is_the_same_without_other_suppliers_and_withheld_without_its_own():
    stock = stock_of(WORLD, 1)
    whole, own = listed(stock)[0], listed(stock[1::4])[0]
    pd.testing.assert_frame_equal(whole[1::4], own[1::4])
    alone = listed(stock[1:2])[0].loc["sku00001"]
    assert pd.isna(alone.order) and "lacks most of them" in alone.reason


def test_a_workbook_has_a_sheet_of_purchase_orders(tmp_path, capsys):
    evolved(WORLD, out=tmp_path / "out")
    WORLD.sales(START).to_csv(sales := tmp_path / "sales.csv", index=False)
    stock_of(WORLD, 1).to_csv(stock := tmp_path / "stock.csv", index=False)
    files = tmp_path / "out", sales, "--stock", stock, "--out", tmp_path / "list.xlsx"
    assert main(["order", *map(str, files)]) == 0
    sheet = pd.read_excel(tmp_path / "list.xlsx", "Purchase orders", engine="calamine")
    orders = listed(stock_of(WORLD, 1))[1].values()
    assert sheet.total.tolist() == [order["total"] for order in orders]
    assert "goes today: waiting would risk" in capsys.readouterr().out


def test_the_certificate_names_the_purchase_orders():
    (certificate,) = policies().summary["certificates"]
    assert any("pays its freight and meets its minimum" in a for a in certificate["assumptions"])


WORLDS = {
    "packs": WORLD,
    "a launch and a death": with_a_launch_and_a_death(world_with()),
    "late, ageing and limited": world_with(late=True, shelf_life=12, min_stock=5, max_stock=150),
    "twice a week": world_with(order_days=(1, 4), lead_time=0),
}


@pytest.mark.parametrize("name", WORLDS)
def test_a_backtest_equals_order_and_no_order_is_refused(name, tmp_path):
    world, stop, every = WORLDS[name], START + 20, 12
    start, whole = world.truth.date_of(START), options_of(world, stop)
    run = invevolve.backtest(world.sales(stop), start=start, every=every, **whole, **SEARCH)
    ledger = run.ledger.query("arm == 'deployed'")
    replayed = ledger.pivot(index="date", columns="sku", values="order").to_numpy()
    store, freight = as_a_backtest_opens(world), 0
    for step, expected in enumerate(replayed):
        sales, options = world.sales(store.today), options_of(world, store.today)
        if step % every == 0:
            invevolve.evolve(sales, out=tmp_path, **options, **SEARCH)
        stock, coming = store.stock(dated=True), store.open_orders()
        lines = invevolve.order(tmp_path, sales, stock, open_orders=coming, preview=True, **options)
        assert lines.order.tolist() == expected.tolist(), step
        value = 2 * expected.reshape(-1, 4).sum(axis=0)
        assert not (0 < value[1] < 400 or 0 < value[2] < 100)
        freight += 15 * (value[0] > 0) + 20 * (0 < value[2] < 520)
        store.trade(expected)
    assert freight and store.cost + freight == pytest.approx(ledger.cost.sum())


OTHERS = {
    "a per-SKU gate": {"gate": "block-t"},
    "trees": {"forecaster": "boosted"},
    "a target": {"lost_sale_cost": None, "target_fill_rate": 0.97},
    "weeks": {"period": "week", "lead_time": 1},
    "a level for each SKU": {"reference": "base-stock", "gate": "cohort", "shift_margin": 1},
    "a rule that fails": {
        "reference": policy_source("return 60 / (len(demand_history) != 120) - on_hand_inventory"),
        "gate": "cohort",
        "shift_margin": 1,
    },
}


@pytest.mark.parametrize("name", OTHERS)
def test_no_order_is_under_the_minimum_whatever_the_search(name, tmp_path):
    evolved(WORLD, out=tmp_path, **OTHERS[name])
    period = {"period": OTHERS[name].get("period")}
    plan = invevolve.plan(tmp_path, WORLD.sales(START), stock_of(WORLD, 1), periods=20, **period)
    values = plan[plan.supplier == "supplier 1"].groupby("date").value.sum()
    assert values.iloc[0] and values[values > 0].min() >= 400


def test_a_cohort_in_parts_keeps_each_supplier_whole(monkeypatch):
    whole = policies().summary["certificates"]
    monkeypatch.setattr("invevolve.replay.parts.LARGE", 5 * START)
    assert evolved(WORLD).summary["certificates"] == whole


def test_a_table_of_closures_alone_leaves_the_minimum_as_it_was():
    closed = pd.DataFrame(
        {"supplier": ["SUPPLIER 1"], "closed_from": WORLD.truth.date_of(START + 1)}
    )
    stock = stock_of(WORLD, [1] * 5 + [20] + [1] * 6)
    assert listed(stock, suppliers=closed)[1]["1"]["reason"].endswith("400.00 for the minimum")
    closed["closed_from"] = WORLD.truth.date_of(START)
    assert "next takes orders in 1 day" in listed(stock, suppliers=closed)[1]["1"]["reason"]
