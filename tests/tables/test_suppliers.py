import json
from datetime import date

import pytest

from invevolve.cohort.supplier import Closure, Supplier
from invevolve.tables import ReadOptions, read_sales
from invevolve.tables.inspection import inspect
from invevolve.tables.roles.opening import Tables
from tests.tables.samples import daily, warned

SALES = daily("sku,demand,supplier", "A,1,Dairy Co", "B,1,Mill", "A,2,Dairy Co")
HEADER = (
    "supplier,order_cost,min_value,free_freight_value,lead_time,order_days,closed_from,closed_to"
)
CLEAN = f"""{HEADER}
Dairy Co,12.5,200,1500,14,"Mon,Thu",2024-07-22,2024-08-02
Dairy Co,,200,,,,2024-12-24,
Mill,30,,,,,,
"""
CLOSURES = Closure(date(2024, 7, 22), date(2024, 8, 2)), Closure(*[date(2024, 12, 24)] * 2)
READ = {
    "Dairy Co": Supplier(12.5, 200, 1500, CLOSURES, {"lead_time": 14, "order_days": (0, 3)}),
    "Mill": Supplier(30),
}


@pytest.fixture
def buying(read, save):
    return lambda text, sales=SALES, **more: read(sales, suppliers=save(text, "s.csv"), **more)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        """\
        Vendor No;Vendor Name;Shipping;Min. order (EUR);Free delivery over;Lead time;Order day;\
Holiday start;Holiday end;Phone;Payment days;Credit limit;Zip;Created;Status
        7;DAIRY  CO;12,50 €;200;1.500,00;2 weeks;Mon, Thu;22.07.2024;02.08.2024;040 12;30;900;\
20095;01.02.2019;Active
        ;;;;;;;24.12.2024;;;;;;;
        9;mill;30;;;;;;;089 34;14;500;80331;13.05.2021;Active
        """,
    ],
)
def test_terms_and_closures_under_the_items_spelling(buying, save, text):
    history = buying(text)
    assert history.suppliers == READ and not history.item("A").terms
    again = read_sales(save(SALES), ReadOptions(suppliers=save(text, "s.csv")), history.mapping)
    assert again.suppliers == READ


def test_lead_times_count_in_the_periods_of_the_sales(buying):
    weekly = "week,sku,demand,supplier\n2024-W01,A,1,Mill\n2024-W02,A,1,Mill"
    assert buying("supplier,lead_time\nMill,10 days", weekly).suppliers["Mill"].terms == {
        "lead_time": 2
    }


@pytest.mark.parametrize(
    ("header", "bad", "good", "cause"),
    [
        ("order_cost", "ask", "5", "'ask' is not a number"),
        ("order_cost", "-5", "5", "at least 0"),
        ("Freight", "5%", "5", "'5%' is not an amount of money"),
        ("Freight (EUR/kg)", "2", "", "'2' is not an amount of money"),
        ("Freight (per line)", "2", "", "no known unit"),
        ("Fuel surcharge", "2", "0", "'2' could be freight"),
        ("min_value", "10 cases", "5", "'10 cases' is not an amount of money"),
        ("min_value,Unit", "10,kg", "5,EUR", "'10' is not an amount of money"),
        ("Delivery days", "3", "", "a lead time"),
        ("Delivery", "3", "", "a lead time"),
        ("Freight,Freight basis", "2,per pallet", "5,per order", "the unit of a term"),
        ("Notes", "closed 1-15 August", "ask for Ann", "a term of supply"),
        ("MOQ", "100", "", "in money or in units"),
        ("Minimum order", "100", "", "in money or in units"),
        ("Minimum order", "10 cases", "$50", "'10 cases'"),
        ("Min order (kg)", "100", "", "in money or in units"),
        ("order_days", "often", "Mon", "not a list of weekdays"),
        ("Cut-off", "Tue", "", "could be order_days"),
        ("closed_from", "summer", "2024-07-01", "'summer' is not a date"),
        ("closed_from", "2024-W31", "2024-07-01", "'2024-W31' is not a date"),
        ("closed_from,closed_to", ",2024-07-01", ",2023-07-01", "has no closed_from"),
        ("closed_from,closed_to", "2024-07-02,2024-07-01", ",", "lies before closed_from"),
        ("closed_from,closed_to", "2024-07-02,TBD", ",", "when the closure ends"),
        ("closed_from,Reopens", "2024-07-02,2024-07-20", ",", "could be closed_from or closed_to"),
        ("Status", "On hold", "Active", "takes no orders"),
    ],
)
def test_a_doubtful_cell_stops_only_its_supplier(buying, save, header, bad, good, cause):
    history = buying(f"supplier,{header}\nDairy Co,{bad}\nMill,{good}\n")
    problem = history.suppliers["Dairy Co"].problem
    assert "row 2, column" in problem and cause in problem and warned(history, problem)
    assert not history.suppliers["Mill"].problem
    options = ReadOptions(suppliers=save(SALES).with_name("s.csv"))
    assert read_sales(save(SALES), options, history.mapping).suppliers["Dairy Co"].problem


def test_the_rows_of_a_supplier_must_agree(buying):
    found = buying(CLEAN + "dairy co,15,,,,,,\n").suppliers
    assert "row 5" in found["Dairy Co"].problem and "same supplier" in found["Dairy Co"].problem
    assert found["Mill"] == READ["Mill"]


def test_a_mapping_says_that_a_minimum_is_money(buying, save):
    mapping = save('[suppliers.columns]\nMinimum = "min_value"', "m.toml")
    assert buying("supplier,Minimum\nMill,80", mapping=mapping).suppliers["Mill"].min_value == 80


def test_unmatched_suppliers_are_kept_aloud(buying):
    history = buying("supplier,order_cost\nMill,30\nFarm,5")
    assert set(history.suppliers) == {"Mill", "Farm"}
    assert warned(history, "no SKU", "Farm") and warned(history, "not in the table", "Dairy Co")


def test_two_spellings_among_the_items_are_one_supplier(buying):
    history = buying("supplier,order_cost\nmill,30", SALES.replace("Dairy Co", "MILL"))
    assert {history.item(sku).supplier for sku in "AB"} == set(history.suppliers) == {"MILL"}


def test_inspect_shows_the_table(save):
    tables = Tables(ReadOptions(suppliers=save(CLEAN, "s.csv")))
    summary = json.loads(json.dumps(inspect(tables, save(SALES))))
    assert summary["tables"][-1]["kind"] == "suppliers"
    assert summary["suppliers"][0]["closures"][0] == ["2024-07-22", "2024-08-02"]
