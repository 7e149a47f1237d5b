"""A store that is simulated apart from the product, and orders by `evolve` and `order`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import invevolve
from tests.shop.worlds import START, as_a_backtest_opens, options_of, world_of

SEARCH = {"rounds": 1, "gate": "none"}
SHOPS = {
    "late": {},
    "late, with no lead time": {"lead_time": 0},
    "late and ageing": {"lead_time": 1, "shelf_life": 2},
    "late, ageing and picked over": {"lead_time": 3, "shelf_life": 3, "lifo_share": 1},
    "ageing, twice a week": {"late": False, "shelf_life": 5, "order_days": (0, 3)},
}


def ordered(policies, store, **options):
    world = store.world
    tables = world.sales(store.today), store.stock(dated=True)
    options = options_of(world, store.today) | options
    return invevolve.order(policies, *tables, open_orders=store.open_orders(), **options)


@pytest.mark.parametrize("shop", SHOPS)
def test_a_backtest_equals_order_and_costs_what_the_store_does(shop, tmp_path):
    world, stop, every = world_of(**SHOPS[shop]), START + 14, 8
    start, whole = world.truth.date_of(START), options_of(world, stop)
    run = invevolve.backtest(world.sales(stop), start=start, every=every, **whole, **SEARCH)
    ledger = run.ledger.query("arm == 'deployed'")
    replayed = ledger.pivot(index="date", columns="sku", values="order").to_numpy()
    store = as_a_backtest_opens(world)
    for step, expected in enumerate(replayed):
        if step % every == 0:
            options = options_of(world, store.today) | SEARCH
            invevolve.evolve(world.sales(store.today), out=tmp_path, **options)
        orders = ordered(tmp_path, store, preview=True).order.tolist()
        assert orders == expected.tolist(), step
        store.trade(orders)
    assert store.cost == pytest.approx(ledger.cost.sum())
    assert ledger.wasted.any() if world.terms.shelf_life else "wasted" not in ledger


def test_later_receipts_and_counts_change_no_earlier_order(tmp_path):
    world, turn = world_of(shelf_life=4, lifo_share=0.5), START + 10
    late = np.where(np.arange(START + 31) + 2 + world.delays > turn, 6, 0)
    other = replace(world, delays=world.delays + late, fills=np.where(late, 0.3, world.fills))

    def play(world, folder, emptied):
        """Every run is given the whole table, with its later receipts."""
        sales, options = world.sales(START + 30), options_of(world, START + 30)
        known = options | {"receipts": options_of(world, START)["receipts"]}
        invevolve.evolve(world.sales(START), out=folder, **known, **SEARCH)
        for day in range(turn + 1, turn + 9):
            counted = pd.DataFrame({"sku": world.truth.skus, "on_hand": 500})
            counted["on_hand"] = world.truth.demand[:, day] if emptied else 500
            invevolve.order(folder, world.sales(day), counted, **options)
        store, days = as_a_backtest_opens(world), []
        for day in range(START, START + 20):
            tables = folder, sales, store.stock(dated=False)
            today = {"date": world.truth.date_of(day), "open_orders": store.open_orders()}
            days.append(invevolve.order(*tables, **today, **options).order.tolist())
            store.trade(days[-1])
        start = world.truth.date_of(START)
        run = invevolve.backtest(sales, start=start, every=8, out=folder, **options, **SEARCH)
        ledger = run.ledger.query("arm == 'deployed'")
        return days, ledger.pivot(index="date", columns="sku", values="order").to_numpy().tolist()

    both = play(world, tmp_path / "a", False), play(other, tmp_path / "b", True)
    for one, changed in zip(*both, strict=True):
        assert one[:11] == changed[:11] and one[11:] != changed[11:]


@pytest.mark.parametrize("shop", SHOPS)
def test_an_exported_policy_orders_what_order_does(shop, tmp_path):
    world = world_of(**SHOPS[shop])
    store, terms = as_a_backtest_opens(world), world.terms
    found = invevolve.evolve(world.sales(START), out=tmp_path, **options_of(world, START), **SEARCH)
    files = [{} for _ in world.truth.skus]
    for file, sku in zip(files, found.summary["skus"], strict=True):
        exec(Path(sku["policy"]).read_text(), file)
    for today in range(START, START + 12):
        dated = today % 2 == 0
        tables = tmp_path, world.sales(today), store.stock(dated)
        lines = invevolve.order(*tables, open_orders=store.open_orders(), preview=True)
        for row, (file, shelf) in enumerate(zip(files, store.shelves, strict=True)):
            pipeline, overdue = [0] * terms.lead_time, [0] * 30
            for line in (each for each in store.lines if each.row == row and each.comes > today):
                wait = line.placed + terms.lead_time - today
                (pipeline if wait > 0 else overdue)[max(abs(wait) - 1, 0)] += line.quantity
            lots = [shelf.get(came, 0) for came in range(today - terms.shelf_life + 1, today + 1)]
            history = world.truth.demand[row, :today].tolist()
            state = sum(shelf.values()), pipeline, history, terms.lead_time
            ages = {"expiring": lots} if dated else {}
            assert file["get_order_quantity"](*state, overdue=overdue, **ages) == lines.order[row]
        store.trade(lines.order.tolist())
