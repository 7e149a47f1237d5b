"""Ordinary tables that are easy to misread, through the command."""

import json
from pathlib import Path

import pytest

from invevolve_cli.main import main

CASES = Path(__file__).with_name("cases")
SALES, BASE = CASES / "base-sales.csv", [26, 12, 17]
EVOLVE = "evolve", SALES, "--lead-time=5", "--holding-cost=1", "--lost-sale-cost=10", "--rounds=3"


def case(name):
    return next(CASES.glob(f"{name}-*.csv"))


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policies")
    assert not main(list(map(str, (*EVOLVE, "--out", folder))))
    return folder


@pytest.fixture
def run(capsys):
    def run(*arguments):
        capsys.readouterr()
        code = main([*map(str, arguments), "--json"])
        out, errors = capsys.readouterr()
        return errors if code else json.loads(out)

    return run


@pytest.fixture
def order(run, policies):
    def order(*options, key="order", folder=policies):
        today = "--date=2025-04-11", "--stock", CASES / "base-stock.csv"
        return [line[key] for line in run("order", folder, SALES, *today, *options)["skus"]]

    return order


@pytest.mark.parametrize(
    ("option", "name", "orders"),
    [
        *(("--stock", name, BASE) for name in ("s1", "s4", "r3", "r6")),
        ("--stock", "s5", [BASE[0] + 100, *BASE[1:]]),
        ("--stock", "s6", [BASE[0] + 190, *BASE[1:]]),
        *(("--open-orders", name, BASE) for name in ("s7", "s9", "s10")),
        ("--items", "s11", [50, 24, 20]),
        ("--items", "s17", [BASE[0], 0, BASE[2]]),
        ("--items", "r5", BASE),
    ],
)
def test_orders(order, option, name, orders):
    assert order(option, case(name)) == orders


@pytest.mark.parametrize(
    ("option", "name", "coming"),
    [
        ("--stock", "s18", (220, 120)),
        ("--open-orders", "s2", (200, 100)),
        ("--open-orders", "s3", (240, 140)),
        ("--open-orders", "s8", (5, 2)),
    ],
)
def test_what_is_on_order(order, option, name, coming):
    for reason, quantity in zip(order(option, case(name), key="reason"), (*coming, 0), strict=True):
        assert f"on hand and {quantity} on order" in reason


def test_a_lead_time_that_was_not_entered(run, order, tmp_path):
    tables = "--items", case("s12-lead"), "--stock", CASES / "s12-stock.csv"
    assert "'0' could be zero or not entered" in order(*tables, key="reason")[0]
    run(*EVOLVE, *tables[:2], "--out", tmp_path)
    assert order(*tables, folder=tmp_path) == order(*tables[2:]) == BASE


def test_working_days_skip_the_weekend(order):
    dates = order("--items", case("s16"), key="arrives_on")
    assert dates == ["2025-04-15", "2025-04-14", "2025-04-18"]


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("s13", {"00101": 48}),
        ("s14", {"00101": 35}),
        ("s19", {"00101": 55, "TEA-3": 11}),
        ("r1", {"00101": 6}),
        ("r2", {"A": 140}),
        ("r4", {"00101": 5, "00102": 7}),
    ],
)
def test_sales(run, name, totals):
    skus = run("inspect", case(name))["skus"]
    assert {sku["sku"]: sku["total_demand"] for sku in skus} == totals
    assert name != "r2" or skus[0]["days"] == 14


def test_thirteen_periods_a_year(run):
    assert "four-week periods" in run("inspect", case("s15"))
