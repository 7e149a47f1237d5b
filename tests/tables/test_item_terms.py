import pandas as pd
import pytest

from invevolve.cohort import Cohort
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from tests.tables.samples import CLEAN, daily, warned


def test_every_term_by_a_usual_name(read):
    header = (
        "sku,demand,Lead Time (weeks),holding_cost,Shortage cost,Case pack,MOQ,max_order,"
        "Order days,Fixed cost,shelf_life_days,waste cost"
    )
    history = read(daily(header, 'A,1,2,$0.50,4,6,12,60,"Mon, Thu",20,9,1.5', "A,1,,,,,,,,,,"))
    assert not history.features
    assert Cohort.build(history, {}).terms == (Terms(14, 0.5, 4, 6, 12, 60, (0, 3), 20, 9, 1.5),)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("holding_cost", "-1", "holding_cost is negative"),
        ("unit_cost", "(3)", "unit_cost is negative"),
        ("lead_time", "2.5", "lead_time must be a whole number"),
        ("lead_time", "400", "lead_time must be between 0 and 365"),
        ("lead_time", "2 weeks", "'2 weeks' is not a number"),
        ("holding_cost", "20%", "'20%' is a percentage"),
        ("holding_rate", "25", "holding_rate is a share per year"),
        ("order_days", "Mon/Funday", "'Mon/Funday' is not a list of weekdays"),
    ],
)
def test_a_bad_term_names_its_row(read, column, cell, cause):
    with pytest.raises(InputError, match=f"sales.csv, row 3, column '{column}': {cause}"):
        read(daily(f"sku,demand,{column}", "A,1,1", f"A,1,{cell}"))


def test_costs_follow_from_unit_cost_price_and_rate(read):
    text = daily("sku,demand,unit_cost,price", "A,1,7.3,10", "B,1,7.3,5")
    history = read(text, holding_rate=0.25)
    assert history.term_overrides["A"] == pytest.approx(
        {"holding_cost": 0.005, "lost_sale_cost": 2.7}
    )
    assert history.term_overrides["B"]["lost_sale_cost"] == 0 and warned(
        history, "not above", "'B'"
    )
    assert list(history.features) == ["price"]
    assert read(text).term_overrides == {} and warned(read(text), "--holding-rate")


def test_the_cost_of_a_returned_line_is_not_a_unit_cost(read):
    history = read(daily("sku,qty,cost", "A,2,8", "A,-1,-4"))
    assert history.term_overrides == {} and list(history.features) == ["cost"]


def test_an_item_table_wins_and_brings_cohorts(read, save):
    items = """\
        Item master
        Item;Cohort;Lead time;Unit cost;Price;Annual holding rate (%);Weight
        00123;dry;4;3,65;5;20;1
        other;dry;-1;;;;
        """
    text = daily("sku,demand,lead_time,pack_size,price", "00123,1,2,6,9", "B,1,3,1,9")
    history = read(text, items=save(items, "items.csv"))
    assert history.term_overrides["00123"] == pytest.approx(
        {"lead_time": 4, "pack_size": 6, "holding_cost": 0.002, "lost_sale_cost": 1.35}
    )
    assert history.term_overrides["B"] == {"lead_time": 3, "pack_size": 1}
    assert history.attributes["00123"]["cohort"] == "dry"
    assert warned(history, "not in the item table: 'B'") and warned(history, "'Weight'")


def test_an_item_table_serves_every_store_or_each(read):
    text = daily("sku,store,demand", "A,N,1", "A,S,1")
    every = pd.DataFrame({"sku": ["A"], "lead_time": [2]})
    each = pd.DataFrame({"sku": "A", "store": ["S", "N"], "lead_time": [3, 4]})
    for items, expected in ((every, [2, 2]), (each, [4, 3])):
        overrides = read(text, items=items).term_overrides
        assert [overrides[sku]["lead_time"] for sku in ("A@N", "A@S")] == expected


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ("sku,lost_sale_cost\n00123,-2\n", r"items.csv, row 2.*negative"),
        ("sku,lead_time\n00123,2\n00123,3\n", r"items.csv, row 3.*differs"),
        ("sku,lead_time\n123,2\n", r"none of its SKUs \('123'\) is in the sales \('00123'"),
    ],
)
def test_bad_item_tables(read, save, items, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN, items=save(items, "items.csv"))
