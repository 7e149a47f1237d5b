import pandas as pd
import pytest

from invevolve.cohort import Cohort
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from tests.cohorts import attributes_in, terms_in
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
        ("holding_cost", "-1", "holding_cost must be at least 0"),
        ("order_cost", "(3)", "order_cost must be at least 0"),
        ("lead_time", "2.5", "lead_time must be a whole number"),
        ("lead_time", "400", "lead_time must be at most 365"),
        ("lead_time", "soon", "'soon' is not a number"),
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
    assert terms_in(history)["A"] == pytest.approx({"holding_cost": 0.005, "lost_sale_cost": 2.7})
    assert terms_in(history)["B"]["lost_sale_cost"] == 2.7 and warned(history, "not above", "'B'")
    assert list(history.features) == ["price"]
    assert terms_in(read(text)) == {} and warned(read(text), "--holding-rate")


def test_the_cost_of_a_returned_line_is_not_a_unit_cost(read):
    history = read(daily("sku,qty,cost", "A,2,8", "A,-1,-4"))
    assert terms_in(history) == {} and list(history.features) == ["cost"]


def test_an_item_table_wins_and_brings_cohorts(read, save):
    items = """\
        Item master
        Item;Cohort;Lead time;Unit cost;Price;Annual holding rate (%);Weight
        00123;dry;4;3,65;5;20;1
        other;dry;-1;;;;
        """
    text = daily("sku,demand,lead_time,pack_size,price", "00123,1,2,6,9", "B,1,3,1,9")
    history = read(text, items=save(items, "items.csv"))
    assert terms_in(history)["00123"] == pytest.approx(
        {"lead_time": 4, "pack_size": 6, "holding_cost": 0.002, "lost_sale_cost": 1.35}
    )
    assert terms_in(history)["B"] == {"lead_time": 3, "pack_size": 1}
    assert attributes_in(history)["00123"]["cohort"] == "dry"
    assert warned(history, "not in the item table: 'B'")


def test_an_item_table_serves_every_store_or_each(read):
    text = daily("sku,store,demand", "A,N,1", "A,S,1")
    every = pd.DataFrame({"sku": ["A"], "lead_time": [2]})
    each = pd.DataFrame({"sku": "A", "store": ["S", "N"], "lead_time": [3, 4]})
    for items, expected in ((every, [2, 2]), (each, [4, 3])):
        overrides = terms_in(read(text, items=items))
        assert [overrides[sku]["lead_time"] for sku in ("A@N", "A@S")] == expected


def test_an_item_table_about_other_skus_is_refused(read, save):
    with pytest.raises(InputError, match=r"none of its SKUs \('9'\) is in the sales \('00123'"):
        read(CLEAN, items=save("sku,lead_time\n9,2\n", "items.csv"))


@pytest.fixture
def with_items(read, save):
    sales = daily("sku,demand", "A,1", "B,1")
    return lambda items, **options: read(sales, items=save(items, "items.csv"), **options)


@pytest.mark.parametrize(
    ("items", "terms"),
    [
        ("sku,Lead time (wks),Shelf life (mo)\nA,2,6", {"lead_time": 14, "shelf_life": 182}),
        ("sku,lead_time,lead_time_unit\nB,3,days\nA,2,weeks", {"lead_time": 14}),
        ("sku,lead_time,unit\nA,2,weeks", {"lead_time": 14}),
        (
            "sku,lead_time_w,shelf_life,shelf_life_uom\nA,2,6,M",
            {"lead_time": 14, "shelf_life": 182},
        ),
        ("sku,LT,LT UoM\nA,2,WK", {"lead_time": 14}),
        ("sku,lead_time\nA,2 weeks\nB,3 days", {"lead_time": 14}),
        ("sku,lead_time\n,weeks\nA,2", {"lead_time": 14}),
        ("sku,LeadTimeWks\nA,1.5", {"lead_time": 11}),
        ("sku,Lead time (working days)\nA,10", {"lead_time": 14}),
        ("sku,lead_time\nA,2 working days", {"lead_time": 4}),
        ("sku,supplier,lead_time,Priority\nA,X,9,2\nA,Y,3,1", {"lead_time": 3}),
        ("sku,supplier,lead_time,Blocked\nA,X,9,yes\nA,Y,3,no", {"lead_time": 3}),
        ("sku,lead_time\nA,0\nB,3", {"lead_time": 0}),
        ("sku,lead_time,Weight (g),Shelf,Facings,Group\nA,2,500,3,2,3012", {"lead_time": 2}),
        ("sku,Lead time [h]\nA,36", {"lead_time": 2}),
        ("sku,MOQ (cases),Case pack\nA,5,12", {"min_order": 60, "pack_size": 12}),
        ("sku,moq,moq_unit,Units per case\nA,5,CS,12", {"min_order": 60, "pack_size": 12}),
        ("sku,max_order_cases,pack_size\nA,5,12", {"max_order": 60, "pack_size": 12}),
        ("sku,MOQ,Purchase UoM,Case qty\nA,2,carton,6", {"min_order": 12, "pack_size": 6}),
        ("sku,pack_size,lead_time\nA,0,2", {"lead_time": 2}),
        ("sku,Pack size,lead_time\nA,500g,2", {"lead_time": 2}),
        ("sku,MOQ ($),lead_time\nA,500,2", {"lead_time": 2}),
        ("Name,Ref,lead_time\nAlpha,A,2\nBeta,B,3\nTotal,,5", {"lead_time": 2}),
    ],
)
def test_terms_in_the_units_that_the_table_gives(with_items, items, terms):
    history = with_items(items)
    assert terms_in(history)["A"] == terms
    assert not attributes_in(history)["A"]["problem"]


@pytest.mark.parametrize(
    ("items", "options", "cause"),
    [
        ("sku,lost_sale_cost\nA,-2\nB,1", {}, "items.csv, row 2, column 'lost_sale_cost'"),
        ("sku,lead_time\nA,2\nA,3\nB,1", {}, "'3' differs from the lead_time in another row"),
        ("sku,lead_time,lead_time_unit\nA,2,moons\nB,1,days", {}, "'moons', which is no unit"),
        ("sku,supplier,lead_time\nA,X,2\nA,Y,2\nB,X,1", {}, "several suppliers, and none is"),
        ("sku,Status,lead_time\nA,Z4,2\nB,Active,1", {}, "'Z4' could be active or blocked"),
        ("sku,Lead Time\nA,0\nB,1", {}, "'0' could be zero or not entered"),
        ("sku,Lead time (moons),moq\nA,2,1\nB,,1", {}, "'(moons)' is no known unit"),
        ("sku,MOQ (cases),pack_size\nA,5,\nB,1,6", {}, "no pack_size says how many"),
        ("sku,unit_cost,price\nA,,5\nB,2,5", {"holding_rate": 0.25}, "unit_cost is empty or 0"),
        ("sku,unit_cost,price\nA,0,5\nB,2,5", {"holding_rate": 0.25}, "unit_cost is empty or 0"),
    ],
)
def test_a_bad_item_stops_only_itself(with_items, items, options, cause):
    history = with_items(items, **options)
    assert cause in attributes_in(history)["A"]["problem"] and warned(history, "'A'", cause)
    assert terms_in(history)["B"] and not attributes_in(history)["B"]["problem"]


def test_a_holding_cost_serves_the_skus_without_a_unit_cost(with_items):
    history = with_items("sku,unit_cost\nA,\nB,2", holding_rate=0.25, holding_cost=1)
    assert not attributes_in(history)["A"]["problem"]


def test_the_item_table_describes_a_skus_life(with_items):
    history = with_items(
        "sku,Status,Replaces,Vendor,ROP,Par level,Cost (per case),Case pack,Problem\n"
        "A,Discontinued,,X,4,9,24,12,leaks\nB,Active,,X,,,,,\nC,Active,A,Y,,,,6,"
    )
    assert history.skus == ("A", "B") and terms_in(history)["C"] == {"pack_size": 6}
    assert {name: text for name, text in attributes_in(history)["A"].items() if text} == {
        "discontinued": "yes",
        "supplier": "X",
        "reorder_point": "4",
        "order_up_to": "9",
        "unit_cost": "2",
        "problem_column": "leaks",
    }
    assert attributes_in(history)["B"]["discontinued"] == ""
    assert attributes_in(history)["C"]["predecessor"] == "A"


def test_an_unknown_term_is_named_and_can_be_given_its_role(with_items):
    items = "sku,Vorlauf,Min Qty\nA,2 weeks,4"
    assert "'4' could be min_order or reorder_point" in with_items(items).item("A").problem
    assert "'14' could be lead_time" in with_items("sku,Vorlauf\nA,14").item("A").problem
    history = with_items(items, column=("items.lead_time=Vorlauf", "items.min_order=Min Qty"))
    assert terms_in(history)["A"] == {"lead_time": 14, "min_order": 4}


def described(read, save, text, **options):
    return read(daily("sku,demand", "A,1", "B,1", "C,1"), items=save(text, "i.csv"), **options)


def test_stock_bounds_are_terms_and_a_present_rule_is_not(read, save):
    text = "sku,Minimum stock (cases),max_stock,Min,Max,pack_size\nA,2,90.5,5,20,6\nB,,0,,,"
    history = described(read, save, text)
    assert history.item("A").terms == {"min_stock": 12, "max_stock": 90, "pack_size": 6}
    assert (history.item("A").reorder_point, history.item("A").order_up_to) == (5, 20)
    assert not history.item("B").terms


@pytest.mark.parametrize(
    ("heading", "cells", "targets"),
    [
        ("target_fill_rate", ("0.98", "95%", ""), [0.98, 0.95, None]),
        ("Service level", ("98", "95", "0"), [0.98, 0.95, None]),
        ("Service level %", ("98", "0.95", "30"), [0.98, 0.95, "stop"]),
        ("target_fill_rate", ("0.98", "95", "1"), [0.98, "stop", "stop"]),
        ("Service level", ("99.5", "50", "100"), [0.995, 0.5, "stop"]),
        ("Service level", ("Express", "Standard", ""), [None] * 3),
    ],
)
def test_a_target_for_each_sku(read, save, heading, cells, targets):
    rows = "".join(f"\n{sku},{cell}" for sku, cell in zip("ABC", cells, strict=True))
    items = map(described(read, save, f"sku,{heading}{rows}").item, "ABC")
    assert ["stop" if item.problem else item.target_fill_rate for item in items] == targets


def test_the_sales_give_their_latest_bounds_and_target(read):
    history = read(daily("sku,demand,min_stock,target_fill_rate", "A,1,3,90%", "A,1,4,97%"))
    assert (history.item("A").terms, history.item("A").target_fill_rate) == ({"min_stock": 4}, 0.97)
    assert not history.features


@pytest.mark.parametrize(("others", "cost"), [("B,1,1.5\nC,2,3.4", 2.4), ("B,1,1\nC,2,", 1.0)])
def test_a_loss_leader_has_the_usual_margin(read, save, others, cost):
    history = described(read, save, f"sku,unit_cost,price\nA,4,3.99\n{others}", holding_rate=0.2)
    assert history.item("A").terms["lost_sale_cost"] == cost
    assert warned(history, "price is not above unit_cost", "'A'")
