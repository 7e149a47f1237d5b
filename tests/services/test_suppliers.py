"""A supplier who takes one joint order stays whole, and a plan refuses what it cannot answer."""

import hashlib
import math
from dataclasses import replace
from functools import cache

import pytest

from invevolve.cohort.item import Item
from invevolve.cohort.supplier import Supplier
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import EpochOptions
from invevolve.tables import ReadOptions, StockLine, read_sales, read_stock
from invevolve_services.cohorts.rollout import Rollout
from invevolve_services.sandbox.runners import RemoteOrderRunner
from invevolve_services.scheduler import orders
from invevolve_services.v1 import scheduler_pb2 as pb
from tests.services.desk import NAME, with_policy
from tests.shop.worlds import START
from tests.suppliers.worlds import SEARCH, options_of, stock_of, world_with

WORLD = world_with()
SETTINGS = {"lead_time": 2, "holding_cost": 0.02, "lost_sale_cost": 1, **SEARCH}
STOCK = read_stock(stock_of(WORLD, 1))


def sales(stop=START):
    return read_sales(WORLD.sales(stop), ReadOptions.among(options_of(WORLD)))


@cache
def decided():
    options = EpochOptions(**SETTINGS)
    return run_epoch(build_cohort(sales(), options), options, Seams()).result


def evolve(desk, result=None, **settings):
    queued = desk.client.submit(NAME, sales(), **SETTINGS, every=0, drift=0, **settings)
    return desk.finish(queued.epoch_id, result or decided())


def test_a_rollout_draws_whole_suppliers_and_the_others_as_ever():
    skus = [f"sku {number}" for number in range(40)]
    joint = {sku: f"supplier {at % 5}" for at, sku in enumerate(skus[:30])} | {"new": "supplier 0"}
    for seed in map(str, range(20)):
        rollout, smaller = Rollout.begun(seed, "", 0.1), frozenset()
        drawn = sorted(skus, key=lambda sku: hashlib.sha256((seed + sku).encode()).digest())
        for share in (0, 0.1, 0.25, 0.5, 0.75, 1):
            assert rollout.members(skus, share, {}) == set(drawn[: math.ceil(40 * share)])
            members = rollout.members(skus, share, joint)
            assert len({(name, sku in members) for sku, name in joint.items()}) == 5
            assert smaller <= members and 0 <= len(members - {"new"}) - 40 * share < 6
            smaller = members


def test_one_epoch_settles_each_purchase_order_of_a_rollout(lite):
    """Also for a SKU that the incumbent never saw, and one that neither epoch did."""
    old = evolve(lite, replace(decided(), skus=decided().skus[4:]))
    new = evolve(lite, rollout=0.5, seed=1)
    later = sales(START + 3)
    items = {f"new {n}": Item(supplier=f"supplier {n}", unit_cost=2) for n in range(3)}
    items = {sku: replace(item, predecessor=later.skus[5]) for sku, item in items.items()}
    lite.client.submit(NAME, replace(later, items={**later.items, **items}), start_epoch=False)
    lite.watch()
    stock = STOCK | dict.fromkeys(items, StockLine(0))
    lines = [o for o in lite.client.orders(NAME, stock).orders if o.supplier != "supplier 3"]
    assert not any(line.error for line in lines)
    sources = {(o.supplier, o.epoch_id, o.purchase_order) for o in lines}
    assert len(sources) == 3 and {epoch for _, epoch, _ in sources} == {old, new}
    whole = lite.client.orders(NAME, stock, preview=True, epoch_id=new).orders
    shadows = {o.sku: o.shadow_quantity for o in lines if o.epoch_id == old}
    assert shadows == {o.sku: o.quantity for o in whole if o.sku in shadows}
    with lite.database.read() as connection:
        costed = connection.exec_driver_sql("SELECT sku, epoch_id FROM report_results").all()
    served = {(line.sku, line.epoch_id) for line in lines if line.sku in STOCK}
    assert served <= set(map(tuple, costed))


def test_only_one_joint_suppliers_lines_may_be_over_the_limit():
    request = pb.GetOrdersRequest(stock=[pb.StockLine(sku=sku) for sku in "abc"])
    assert len(orders.read_stock(request, dict.fromkeys("abc", "Oak"), 2)) == 3
    for joint in ({}, dict.fromkeys("ab", "Oak"), {"a": "Oak", "b": "Oak", "c": "Elm"}):
        with pytest.raises(InputError, match="stock: must have 1 to 2 lines"):
            orders.read_stock(request, joint, 2)


def test_a_plan_refuses_what_it_cannot_answer_and_says_what_changes_nothing(lite):
    evolve(lite)
    many = [str(number) for number in range(3000)]
    for asked, said in (
        ({"periods": 366, "uncounted": many}, "periods: 3,012 SKUs × 366 is over the limit"),
        ({"periods": 367}, "periods must be at most 366"),
        ({"rounds": 3}, "rounds: is no cost or supply term"),
        ({"lead_time": -1}, "lead_time must be at least 0"),
        ({"plans": sales()}, "plans: has nothing from .* on for a planned feature"),
        ({"plans": sales().with_skus(["ghost"])}, "plans: the cohort has no sales of 'ghost'"),
        ({"today": WORLD.truth.date_of(START + 9)}, "date: the stored sales give orders for"),
    ):
        with pytest.raises(InputError, match=said):
            lite.client.plan(NAME, STOCK, **asked)
    own = {WORLD.truth.skus[0]: Item(terms={"pack_size": 2})}
    lite.client.submit(NAME, replace(sales(), items=own), start_epoch=False)
    suppliers = {"Nobody": Supplier(5), "SUPPLIER 1": Supplier(order_cost=7)}
    plan = lite.client.plan(NAME, STOCK, periods=2, pack_size=5, suppliers=suppliers)
    assert plan.warnings[-2].startswith("the pack_size does not hold for 1 SKU")
    assert plan.warnings[-1] == "none of these SKUs is bought from 'Nobody'"
    freight = [row.freight for row in plan.spend if row.supplier == "supplier 1"]
    assert freight == [7]


def test_a_plan_runs_the_policy_without_taking_the_orders_place(lite, monkeypatch):
    evolve(lite, with_policy(decided(), 55))
    monkeypatch.delattr(RemoteOrderRunner, "run")
    plan = lite.client.plan(NAME, {sku: STOCK[sku] for sku in WORLD.truth.skus[3:4]}, periods=3)
    assert (plan.figures.order, plan.warnings) == ([55] * 3, [])


def test_a_plan_says_that_the_sandbox_is_down(cut_off):
    evolve(cut_off, with_policy(decided(), 55))
    assert "the sandbox did not always answer" in cut_off.client.plan(NAME, STOCK).warnings[-1]
