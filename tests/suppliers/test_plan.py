"""The weeks ahead, against today's list and against what is then bought."""

import json

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Replay
from invevolve_cli.main import main
from tests.shop.worlds import START, as_a_backtest_opens
from tests.suppliers.worlds import (
    evolved,
    options_of,
    stock_of,
    with_a_launch_and_a_death,
    world_with,
)

WORLDS = {
    "suppliers": (world_with(skus=40, pack_size=4), {}),
    "alone": (world_with(skus=40, lost_sale_cost=0.2), {"suppliers": None}),
    "ageing": (world_with(skus=40, shelf_life=3, lifo_share=0.5), {"suppliers": None}),
    "a launch and a death": (with_a_launch_and_a_death(world_with(skus=40)), {}),
}


@pytest.mark.parametrize("name", WORLDS)
def test_it_opens_with_todays_list_and_foresees_the_spend(name):
    world, changes = WORLDS[name]
    policies, store, options = (
        evolved(world, **changes),
        as_a_backtest_opens(world),
        options_of(world) | changes,
    )

    def ask(job, **more):
        tables = policies, world.sales(store.today), store.stock(dated=True)
        return job(*tables, open_orders=store.open_orders(), **options, **more)

    plan, bought = ask(invevolve.plan, periods=28), []
    for _ in range(28):
        bought.append(ask(invevolve.order, preview=True).order.to_numpy(float))
        store.trade(bought[-1])
    table = {
        n: plan.pivot(index="date", columns="sku", values=n).to_numpy(float)
        for n in plan.columns[3:]
    }
    assert table["order"][0].tolist() == bought[0].tolist()
    assert plan.attrs["totals"]["value"] == pytest.approx(2 * np.sum(bought), rel=0.1)
    assert sum(row["value"] for row in plan.attrs["spend"]) == plan.attrs["totals"]["value"]
    assert all(row["freight"] % 5 == 0 for row in plan.attrs["spend"])
    left = table["on_hand"] - table["demand"] + table["lost_sales"] - table["waste"]
    assert left[:-1] + table["arrivals"][1:] == pytest.approx(table["on_hand"][1:], abs=0.03)
    assert (table["arrivals"][2:] == table["order"][:-2]).all()


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    world, folder = world_with(), tmp_path_factory.mktemp("plan")
    evolved(world, out=folder / "out")
    world.sales(START).to_csv(folder / "sales.csv", index=False)
    stock_of(world, 3)[:-1].to_csv(folder / "stock.csv", index=False)
    return world, folder


def test_the_command_writes_a_row_per_sku_and_period_and_records_nothing(shop, capsys):
    _, folder = shop
    before = sorted((folder / "out").rglob("*"))
    tables = folder / "out", folder / "sales.csv", "--stock", folder / "stock.csv"
    assert (
        main([*map(str, ("plan", *tables, "--periods", 10, "--out", folder / "p.csv")), "--json"])
        == 0
    )
    printed, table = json.loads(capsys.readouterr().out), pd.read_csv(folder / "p.csv")
    assert len(table) == len(printed["rows"]) == 120 and table.order[-10:].isna().all()
    assert table.order.sum() == printed["totals"]["order"] > 0
    assert any("no plan for 'sku00011'" in warning for warning in printed["warnings"])
    assert sorted((folder / "out").rglob("*")) == before
    assert main(list(map(str, ("plan", *tables, "--periods", 0)))) == 2


def test_a_what_if_and_a_delivery_far_off_show_in_it(shop):
    world, folder = shop
    tables = folder / "out", folder / "sales.csv", stock_of(world, 3)
    due = world.truth.date_of(START + 9)
    coming = pd.DataFrame({"sku": ["sku00000"], "quantity": 500, "due_date": due})
    plan = invevolve.plan(*tables, open_orders=coming).query("sku == 'sku00000'").set_index("date")
    assert plan.arrivals[str(due)] >= 500 and not plan.order[10:].any()
    usual, slower = (invevolve.plan(*tables, lead_time=days).attrs["totals"] for days in (2, 6))
    assert usual["lost_sales"] < slower["lost_sales"] / 3


def test_the_risk_of_running_out_is_that_of_the_demand_until_a_delivery(shop):
    world, folder = shop
    stock = stock_of(world, 2)
    plan = invevolve.plan(folder / "out", folder / "sales.csv", stock, periods=2)
    today, tomorrow = (rows for _, rows in plan.groupby("date"))
    assert today.stock_out_risk.max() < 0.1 and 0.3 < tomorrow.stock_out_risk.mean() < 0.6
    assert (today.stock_low < today.on_hand - today.demand).all() and (today.stock_high > 0).all()


def test_a_policy_that_fails_after_today_is_named(shop):
    world, folder = shop

    class Tiring(LocalRunner):
        def run(self, cohort, trials):
            if any(trial.window.start > START for trial in trials):
                return [Replay.failed(trial, "out of breath") for trial in trials]
            return super().run(cohort, trials)

    tables = folder / "out", folder / "sales.csv", stock_of(world, 3)
    for runner, is_named in ((Tiring(), True), (LocalRunner(), False)):
        warnings = "\n".join(invevolve.plan(*tables, runner=runner).attrs["warnings"])
        assert ("'sku00000'" in warnings and "out of breath" in warnings) == is_named
