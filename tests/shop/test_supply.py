"""What receipts teach, and how open orders and dated stock count at the desk."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import invevolve
from invevolve.cohort import Cohort
from invevolve.epoch.supply import suppliers_in
from invevolve.forecasters.supplier_records import outlook_of
from invevolve.options import ReadOptions
from invevolve.shop.state import Delivery, Lot, StockLine
from invevolve.tables import read_sales
from tests.orders.shop import TODAY, epoch, line, steady
from tests.shop.worlds import START, options_of, world_of


def suppliers_of(world, lines, today):
    tables = ReadOptions(items=world.items(), receipts=world.receipts(lines, today))
    return suppliers_in(Cohort.build(read_sales(world.sales(today), tables), vars(world.terms)))


def test_each_suppliers_delay_and_fill_are_learnt():
    world = world_of(days=700)
    records = suppliers_of(world, world.steady_lines(700), 700).records
    means, _, fills = np.array([outlook_of(record)[:3] for record in records.values()]).T
    assert means == pytest.approx([0, 1 / 0.7 - 1, 1 / 0.45 - 1, 3], rel=0.15, abs=0.01)
    assert fills == pytest.approx([0.95] * 4, abs=0.02)


def test_two_receipts_move_a_supplier_only_part_of_the_way_from_its_promise():
    world = world_of(late=False)
    world = replace(world, delays=world.delays + 6)
    lines = [world.line(0, placed, 10) for placed in (20, 60)]
    records = suppliers_of(world, lines, START).records
    assert 2 < outlook_of(records["supplier 0"])[0] < 5
    assert outlook_of(records["supplier 1"])[:3] == (0, 0, 1)


def test_lines_that_are_still_open_count_against_a_supplier():
    world = world_of(late=False)
    world = replace(world, delays=np.where(np.arange(START + 31) % 2, 200, world.delays))
    record = suppliers_of(world, world.steady_lines(START), START).records["supplier 0"]
    assert outlook_of(record)[2] < 0.7


def test_an_epoch_says_which_shop_it_assumed_and_what_lateness_costs():
    world = world_of(shelf_life=4, lifo_share=0.5)
    summary = invevolve.evolve(world.sales(START), **options_of(world, START), rounds=1).summary
    (cohort,), (certificate,) = summary["cohorts"], summary["certificates"]
    (shop,) = [text for text in certificate["assumptions"] if text.startswith("The shop assumed")]
    assert "late or short as the receipts show" in shop and "50% of demand takes the fresh" in shop
    worst, *_, best = cohort["suppliers"]
    assert (worst["supplier"], best["supplier"]) == ("supplier 3", "supplier 0")
    assert worst["promised"] == best["taken"] == 2 < worst["taken"]
    assert worst["lateness_cost"] > 3 * best["lateness_cost"] and cohort["waste"] > 0


def test_an_empty_shelf_is_filled_though_a_large_order_is_49_days_overdue():
    waiting = StockLine(0, deliveries=(Delivery(480, TODAY - timedelta(49)),))
    assert line(steady(), waiting).order >= 0.95 * line(steady(), 0).order


def test_stock_that_will_expire_unsold_is_replaced():
    expiring = StockLine(60, lots=(Lot(60, TODAY + timedelta(1)),))
    found = line(steady(), expiring)
    assert (found.order, "expiry" in found.flags) == (80, True)
    assert "about 40 will expire unsold" in found.reason


@pytest.mark.parametrize(("shelf_life", "is_flagged"), [(3, True), (9, False)])
def test_cover_far_past_the_shelf_life_is_flagged(shelf_life, is_flagged):
    history = steady()
    found = line(history, 50, result=epoch(history, shelf_life=shelf_life))
    assert (found.order, "expiry" in found.flags) == (50, is_flagged)
