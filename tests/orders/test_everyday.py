"""Ordinary situations in which a rule, left to itself, would give a wrong order."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.state import Lot, StockLine
from tests.cohorts import frame_of, policy_source, promoted
from tests.orders.shop import TODAY, epoch, line, steady

SALES = frame_of(promoted(skus=4, days=210))
FIRST, PLANNED = SALES.sku == "sku00000", SALES.demand.isna()
ITEMS = pd.DataFrame({"sku": SALES.sku.unique(), "unit_cost": 0.8, "price": 1.2})
OPTIONS = {"lead_time": 3, "holding_rate": 0.25, "items": ITEMS}
SEARCH = {"known_ahead": "promo", "rounds": 1, "gate": "none"}


@cache
def policies(**options):
    return invevolve.evolve(SALES, **OPTIONS, **SEARCH, **options)


def first_line(sales=SALES, on_hand=40, by=None, **options):
    stock = pd.DataFrame({"sku": ITEMS.sku, "on_hand": on_hand})
    return invevolve.order(by or policies(), sales, stock, preview=True, **OPTIONS | options)


def with_plan(values):
    return SALES.assign(promo=SALES.promo.mask(PLANNED, np.resize(values, len(SALES))))


def test_a_loss_leader_is_stocked_like_the_rest():
    cheap = ITEMS.assign(price=[0.79, 1.2, 1.2, 1.2])
    assert first_line(items=cheap).order[0] == first_line().order[0] > 0


def test_a_longer_lead_time_keeps_the_forecast_and_the_plans():
    plain, planned = (first_line(with_plan(promo), lead_time=4).iloc[0] for promo in (0, 1))
    assert planned.order > 2 * plain.order and planned["flags"].split()[-1] == "terms"
    assert "stand-in" not in planned.reason


@pytest.mark.parametrize(
    ("days_ago", "is_a_level"), [((3, 10), 0), ((2, 6, 15), 0), ((1, 2, 3), 1)]
)
def test_a_few_bulk_sales_are_no_new_level_but_a_run_of_them_is(days_ago, is_a_level):
    dates = SALES.date[PLANNED].min() - pd.to_timedelta(list(days_ago), "D")
    bulk = SALES.assign(demand=SALES.demand.mask(FIRST & SALES.date.isin(dates), 900))
    ratio = first_line(bulk).demand[0] / first_line().demand[0]
    assert ratio > 2 if is_a_level else ratio < 1.3


def test_a_service_target_governs_beside_prices_and_for_each_sku():
    low, high = (first_line(by=policies(target_fill_rate=share)).order for share in (0.85, 0.99))
    assert (low <= high).all() and low.sum() < 0.9 * high.sum()
    items = ITEMS.assign(target_fill_rate=[0.85, 0.99] * 2)
    search = {"known_ahead": "promo", "rounds": 0, "start": SALES.date[120].date()}
    run = invevolve.backtest(SALES, **OPTIONS | {"items": items}, **search)
    ledger = run.ledger.query("arm == 'deployed'")
    served = ledger[["on_hand", "demand"]].min(axis=1).groupby(ledger.sku).sum()
    served /= ledger.groupby("sku").demand.sum()
    assert served[::2].mean() == pytest.approx(0.85, abs=0.05) and served[1::2].mean() > 0.97


def test_a_min_max_reference_rounds_up():
    rule = ITEMS.assign(pack_size=24, reorder_point=8, order_up_to=11)
    found = invevolve.evolve(
        SALES, **OPTIONS | {"items": rule}, rounds=0, reference="min-max", shift_margin=1
    )
    assert [first_line(on_hand=units, by=found, items=rule).order[0] for units in (8, 9)] == [24, 0]


CONSTANT = FittedPolicy(policy_source("return 10"), "user", {})


@pytest.mark.parametrize(("on_hand", "order", "flags"), [(200, 10, ()), (400, 0, ("overstock",))])
def test_no_rule_adds_to_a_glut(on_hand, order, flags):
    found = line(steady(), on_hand, result=epoch(steady(), policy=CONSTANT))
    assert (found.order, found.flags) == (order, flags)


def test_nor_does_it_in_a_backtest():
    options = {
        "reference": policy_source("return 60"),
        "rounds": 0,
        "start": SALES.date[120].date(),
    }
    ledger = invevolve.backtest(SALES, **OPTIONS, **options).ledger.query("arm == 'reference'")
    assert 500 < ledger.on_hand.max() < 1200  # it would pass 3,000


@pytest.mark.parametrize(
    ("terms", "on_hand", "order"),
    [
        ({"min_stock": 70}, 60, 70),
        ({"min_stock": 70, "pack_size": 12}, 60, 72),
        ({"min_stock": 5}, 60, 40),
        ({"max_stock": 85, "pack_size": 12}, 60, 24),
        ({"max_stock": 85, "min_order": 30}, 60, 0),
        ({"min_stock": 70, "max_stock": 100}, 60, 40),
    ],
)
def test_stock_limits_are_honoured(terms, on_hand, order):
    assert line(steady(), on_hand, result=epoch(steady(), **terms)).order == order


def test_a_large_lot_about_to_expire_does_not_leave_the_shelf_empty():
    found = line(
        steady(), StockLine(300, lots=(Lot(300, TODAY),)), result=epoch(steady(), shelf_life=30)
    )
    assert found.order >= 10 and "stand-in" in found.flags


def test_days_of_cover_follow_the_forecast_past_a_promotions_end():
    ending = SALES.assign(promo=SALES.promo.mask(PLANNED, SALES.date < SALES.date[214]))
    found = first_line(ending, on_hand=400).iloc[0]
    usual = SALES.demand[FIRST & (SALES.promo == 0)].mean()
    assert found.days_of_cover == pytest.approx(400 / usual - 8, rel=0.1)


def test_a_planned_value_outside_anything_seen_is_warned_of():
    warned = [
        any("outside anything seen" in w for w in first_line(with_plan(v)).attrs["warnings"])
        for v in (1, 30)
    ]
    assert warned == [False, True]
