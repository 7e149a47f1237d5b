"""A cohort reads each feed as it read its history, and keeps what the tables meant."""

import json

import pytest

from invevolve.cohort.supplier import Supplier
from invevolve.deployment import folder
from invevolve.tables import read_sales
from invevolve_cli.main import main
from invevolve_services.store import cohorts, documents
from tests.cohorts import COSTS
from tests.services.desk import NAME
from tests.tables.samples import daily
from tests.tables.test_cases import CASES, EVOLVE, SALES

TERMS = [f"--{name.replace('_', '-')}={value}" for name, value in COSTS.items()]


@pytest.fixture
def command(lite, tmp_path, capsys):
    """Each text with a line break stands for a file that holds it."""

    def command(*arguments, code=0):
        given = list(map(str, arguments))
        for at in (at for at, text in enumerate(given) if "\n" in text):
            (tmp_path / f"{at}.txt").write_text(given[at])
            given[at] = str(tmp_path / f"{at}.txt")
        found = main([*given, f"--server={lite.address}", f"--cohort={NAME}", "--json"])
        out, errors = capsys.readouterr()
        assert found == code, errors
        return errors if code else json.loads(out)

    return command


@pytest.fixture
def feed(command):
    return lambda *given, **more: command("submit", *given, *TERMS, "--no-epoch", **more)


def stored(desk):
    with desk.database.read() as connection:
        return documents.get_sales(connection, NAME, cohorts.get(connection, NAME).sales_version)


def test_a_one_day_feed_is_read_as_the_history_was(lite, feed):
    history = "Day,Item,Qty,Moved\n" + "".join(f"{n}/01/2024,A,99,-4\n" for n in range(1, 32))
    feed(history, "--demand-column=Moved")
    assert feed("Day,Item,Qty,Moved\n01/02/2024,A,99,-6\n")["today"] == "2024-02-02"
    assert stored(lite).demand.tolist() == [[4] * 31 + [6]]


def test_a_changed_layout_is_noticed(lite, feed):
    feed(daily("sku,qty,status", "A,1,Paid"))
    refusal = feed("date,sku,qty,Lage\n2024-01-02,A,9,Z9\n", code=2)
    assert "the layout has changed: 'status', which was status, is gone" in refusal
    renamed = feed("date,sku,Units sold,status\n2024-01-02,A,2,Paid\n")
    assert "'qty', which was demand, is gone" in "".join(renamed["warnings"])
    assert stored(lite).demand.tolist() == [[1, 2]]


def test_a_doubted_row_stops_its_sku_until_a_mapping_is_given_and_its_day_resent(
    lite, command, feed
):
    def day(number, status):
        return f"date,sku,qty,status\n2024-01-0{number},A,3,{status}\n2024-01-0{number},B,1,Paid\n"

    feed(day(1, "Paid"))
    feed(day(2, "Limbo"))
    feed(day(3, "Paid"))
    doubted = stored(lite).item("A")
    assert doubted.doubted_on == "2024-01-02" and "'Limbo' could be sale" in doubted.problem
    assert not stored(lite).item("B").problem

    assert command("configure", "--mapping", '[sales.words.status]\nLimbo = "cancelled"')["changed"]
    assert lite.actions()[-1] == "configure" and stored(lite).item("A").problem
    feed(day(2, "Limbo"))
    assert not stored(lite).item("A").problem
    assert stored(lite).demand.tolist() == [[3, 0, 3], [1, 1, 1]]


def test_a_backfill_does_not_override_later_terms(lite, feed):
    def lead_time_after(row):
        feed(f"date,sku,demand,lead_time\n{row}\n")
        return stored(lite).item("A").terms["lead_time"]

    assert lead_time_after("2024-01-01,A,4,2\n2024-01-02,A,4,2\n2024-01-03,A,4,7") == 7
    assert lead_time_after("2024-01-02,A,5,2") == 7
    assert lead_time_after("2024-01-04,A,4,3") == 3
    assert stored(lite).demand.tolist() == [[4, 5, 4, 4]]


def test_owed_stock_and_lots_give_the_commands_lines_over_the_wire(lite, command, tmp_path, capsys):
    def local(*arguments):
        assert not main([*map(str, arguments), "--json"])
        return json.loads(capsys.readouterr().out)

    def ordered(stock):
        lines = local("order", tmp_path / "out", SALES, "--stock", stock)["skus"]
        return [(line["order"], line["reason"]) for line in lines]

    local(*EVOLVE, "--shelf-life=30", "--out", tmp_path / "out")
    terms = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10, "shelf_life": 30}
    result = folder.require(tmp_path / "out")["default"]
    lite.finish(lite.client.submit(NAME, read_sales(SALES), **terms).epoch_id, result)
    (tmp_path / "stock.csv").write_text(
        "sku,on_hand,backorders,expires_on\n00101,10,300,\n00102,300,0,2025-04-12\nTEA-3,300,0,"
    )
    here, base = ordered(tmp_path / "stock.csv"), ordered(CASES / "base-stock.csv")
    served = command("fetch-orders", "--stock", tmp_path / "stock.csv")["orders"]
    assert [(line["quantity"], line["note"]) for line in served] == here
    assert here[0][0] == base[0][0] + 290 and "290 owed to customers" in here[0][1]
    assert ["will expire unsold" in reason for _, reason in here] == [False, True, False]


def test_suppliers_meet_an_item_table_that_was_sent_earlier(lite, feed):
    sales = daily("sku,qty", "A,1")
    feed(sales, "--items", "sku,supplier\nA,Dairy Co")
    for freight in (5, 7):
        feed(sales, "--suppliers", f"supplier,freight\nDAIRY CO,{freight}")
    assert stored(lite).suppliers == {"Dairy Co": Supplier(7)}


@pytest.mark.parametrize("together", [True, False])
def test_a_sku_is_stopped_until_each_doubted_day_is_resent(lite, feed, together):
    def days(status, *numbers):
        rows = (f"2024-01-0{n},A,3,{status}\n2024-01-0{n},B,1,Paid\n" for n in numbers)
        feed("date,sku,qty,status\n" + "".join(rows))
        return stored(lite).item("A").problem

    assert days("Limbo", 1, 3) if together else days("Limbo", 1) and days("Limbo", 3)
    assert "2024-01-03" in days("Paid", 1, 2)
    assert not days("Paid", 3)
