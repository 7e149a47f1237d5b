"""Sales as shops, tills and ERP systems export them."""

import zipfile

import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales
from tests.cohorts import attributes_in
from tests.tables.samples import clean_frame, daily, warned

SHOPIFY = """\
Name,Email,Financial Status,Paid at,Fulfillment Status,Accepts Marketing,Currency,Subtotal,Total,\
Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Lineitem taxable,\
Lineitem fulfillment status,Billing Name,Billing Zip,Notes,Cancelled at,Refunded Amount,Vendor,\
Location,Id
#4,d@example.com,paid,,unfulfilled,no,EUR,90,90,2025-03-03 09:00:00 +0100,9,Tea,10.00,A,true,\
pending,Di,1,,2025-03-03 10:00:00 +0100,0.00,Leaf,,14
#4,d@example.com,,,,,,,,2025-03-03 09:00:00 +0100,7,Jam,4.00,B,true,pending,,,,,,Pot,,
#3,c@example.com,refunded,,fulfilled,no,EUR,50,50,2025-03-02 12:00:00 +0100,5,Tea,10.00,A,true,\
fulfilled,Cy,N1 7AB,,,50.00,Leaf,,13
#3,c@example.com,,,,,,,,,6,Jam,4.00,B,true,fulfilled,,,,,,Pot,,
#2,b@example.com,partially_refunded,,fulfilled,yes,EUR,30,30,2025-03-02 11:00:00 +0100,3,Tea,\
10.00,A,true,fulfilled,Bo,'01234,,,2.00,Leaf,,12
#1,a@example.com,paid,2025-03-01 10:01:00 +0100,fulfilled,no,EUR,26,26,2025-03-01 10:00:00 +0100,\
2,Tea,10.00,A,true,fulfilled,Al,10115,"Ring twice,
please",,0.00,Leaf,Shop,11
#1,a@example.com,,,,,,,,2025-03-01 10:00:00 +0100,1,Jam,4.00,B,true,fulfilled,,,,,,Pot,,
#1,a@example.com,,,,,,,,2025-03-01 10:00:00 +0100,1,Tip,2.00,,false,fulfilled,,,,,,,,
"""


def totals(history):
    return dict(zip(history.skus, history.demand.sum(axis=1).tolist(), strict=True))


def test_a_shopify_export_needs_no_option(read):
    history = read(SHOPIFY)
    assert totals(history) == {"A": 5, "B": 1}
    assert list(history.features) == ["lineitem_price"]
    assert attributes_in(history)["A"] == {"lineitem_name": "Tea", "supplier": "Leaf"}
    assert not history.notes
    assert totals(read(SHOPIFY, returns="ignore")) == {"A": 10, "B": 7}


@pytest.mark.parametrize(
    ("text", "demand", "words"),
    [
        (daily("SKU,Items sold,Sales", "A,2,$60.00", "A,4,$90.00"), 6, "(it holds money)"),
        (daily("SKU,Sales (EUR),Net quantity", "A,60,2", "A,90,4"), 6, "'Net quantity', not"),
        (daily("SKU,Sales,Pieces", "A,60.00,2", "A,90.00,4"), 6, "'Pieces', not 'Sales'"),
        (daily("SKU,Sales,Price,Moved", "A,60,30,2", "A,120,30,4"), 6, "'Sales' is money"),
        (daily("sku,qty,Outcome", "A,7,complete", "A,50,Cancelled"), 7, "50 units"),
        (daily("sku,qty,Measure", "A,2,L", "A,500,ml"), 2.5, "A in l"),
        (daily("sku,qty", "A,2", "A,4") + ",A,6", 6, "1 row of totals"),
        ("Date,Menu item\n2025-03-01,A\n2025-03-01,A", 2, "each line is one unit"),
        (daily("SKU,Sales", "A,59.97", "A,0.03"), 60, "looks like money"),
        (daily("order_id,sku,qty,status", "1,A,7,Shipped", "2,A,50,Cancelled"), 7, "50 units"),
        (daily("sku,qty,Order Status", "A,7,done", "A,50,VOID", "A,9,Refunded"), 7, "9 units"),
        (daily("receipt,sku,qty,voided", "1,A,7,", "1,A,50,Y"), 7, "'voided'"),
        (daily("order,sku,qty,Qty cancelled", "1,A,7,0", "2,A,5,3"), 9, "3 units"),
        (
            "date,receipt,sku,qty,type\n2024-01-01,1,A,7,Sale\n2024-01-01,2,A,2,Refund",
            5,
            "returns",
        ),
        (
            "date,order,sku,qty,status\n2024-01-01,1,A,7,ok\n2024-01-01,2,A,2,void\n"
            "2024-01-01,2,A,-2,void",
            7,
            "2 units",
        ),
        (
            "order_id,date,sku,qty\n501,2025-03-01,A,4\n"
            + "502,2025-03-02,A,5\n503,2025-03-03,A,6\n" * 2
            + "504,2025-03-04,A,4",
            19,
            "2 rows left out",
        ),
        ("order,line,date,sku,qty\n" + "1,1,2025-03-01,A,4\n" * 2, 4, "1 row left out"),
        ("order,date,sku,qty\n" + "1,2025-03-01,A,4\n" * 2, 8, "--repeats once"),
        (daily("Material,Movement Type,Quantity", "A,601,10-", "A,601,30-"), 40, "goods issued"),
        (daily("sku,qty", "A,-10", "A,100", "A,-30"), 40, "1 row left out as receipts"),
        (
            daily("Material,MvT,Quantity", "A,601,10-", "A,101,99", "A,101,5", "A,551,3-"),
            10,
            "no sales",
        ),
        (daily("Item,Entry Type,Quantity", "A,Sale,-4", "A,Purchase,50"), 4, "'Purchase'"),
        (daily("sku,qty,Kind", "A,4,Sales Receipt", "A,9,Quote", "A,7,Bill"), 4, "no sales"),
        (daily("sku,qty,Type", "A,4,Purchase", "A,3,Purchase", "A,1,Refund"), 7, "returns"),
        (daily("sku,qty,Payment", "A,4,Cash", "A,3,Transfer", "A,1,Refund") + ",,8", 8, "totals"),
        (daily("sku,qty,uom", "A,2,Box of 12", "A,5,EA"), 29, "A in each"),
        (daily("sku,qty,uom,Qty per UoM", "A,2,TRAY,30", "A,5,EA,1"), 65, "A in each"),
        (daily("sku,qty,uom", "A,2,kg", "A,500,g", "A,3,KG", "A,750,g"), 6.25, "A in kg"),
        (daily("sku,qty,unit,pack_size", "A,2,case,12", "A,5,EA,12"), 29, "A in each"),
        (daily("Item,Qty,SKU", "Tea,2,A", "Open amount,1,", "Tea,3,A"), 5, "without a SKU"),
        (daily("sku,qty,Unit", "A,2,PC", "A,4,PC") + ",,3,KG\n,,6,PC", 6, "2 rows of totals"),
        (daily("sku,qty,postal_code", "A,2,10000", "A,2,N 1234"), 4, "'postal_code'"),
        (daily("sku,qty,zone", "A,2,1", "A,2,2", "A,2,#REF!"), 6, "'zone' left out"),
        (daily("Time,Transaction,Item", "09:00,701,A", "09:10,702,A"), 2, "each line is one unit"),
    ],
)
def test_lines_become_demand_aloud(read, text, demand, words):
    history = read(text)
    assert totals(history) == {"A": demand}
    assert warned(history, words)


@pytest.mark.parametrize(
    ("text", "period", "demand"),
    [
        ("year,month,day,sku,qty\n2025,3,1,A,2\n2025,3,2,A,6\n,,,Total,8", "day", [2, 6]),
        ("Year,Month,sku,qty\n2024,Dec,A,2\n2025,Jan,A,6", "month", [2, 6]),
        ("year,week,sku,qty\n2024,52,A,2\n2025,1,A,6", "week", [2, 6]),
    ],
)
def test_a_date_in_parts(read, text, period, demand):
    history = read(text)
    assert (history.period, history.demand.tolist(), history.features) == (period, [demand], {})


def test_a_row_number_is_no_sku(read):
    rows = [f"{n},2025-03-0{1 + n // 2},1,{('MILK,3', 'BREAD,4')[n % 2]}\n" for n in range(6)]
    assert totals(read("id,date,store_nbr,family,sales\n" + "".join(rows))) == {
        "BREAD": 12,
        "MILK": 9,
    }


def test_plants_are_stores_and_an_order_names_its_store_once(read):
    assert read(daily("Material,Plant,Qty", "A,1000,1", "A,2000,1")).skus == ("A@1000", "A@2000")
    text = "Order,date,sku,qty,Location\n#1,2025-03-01,A,2,N\n#1,,B,1,\n#2,2025-03-02,A,3,S\n"
    assert totals(read(text)) == {"A@N": 2, "A@S": 3, "B@N": 1}


def test_units_that_do_not_convert_stop_only_their_sku(read):
    history = read(daily("sku,qty,uom", "A,2,kg", "A,5,EA", "B,1,EA"))
    assert "'kg', cannot be turned into the 'each'" in attributes_in(history)["A"]["problem"]
    assert attributes_in(history)["B"] == {"sales_unit": "each"}


def test_a_till_that_often_rings_up_equal_lines_keeps_them(read):
    rows = [
        f"{day}{sale},2025-03-{day:02},A,1\n" * (1 + (day > 18 or sale % 2))
        for day in range(1, 21)
        for sale in range(2)
    ]
    assert totals(read("receipt,date,sku,qty\n" + "".join(rows))) == {"A": 62}


def till(last_hour):
    times = pd.date_range("2025-03-01", f"2025-03-29 {last_hour}:00", freq="h")
    closing = [13 if time.weekday() == 6 else 18 for time in times]
    times = times[(times.hour >= 8) & (times.hour <= closing)]
    return pd.DataFrame({"timestamp": times, "sku": "A", "qty": 1})


def test_a_half_finished_last_day_is_today(read, tmp_path):
    frame = till(9)
    frame.to_excel(tmp_path / "s.xlsx", index=False)
    apart = frame.assign(
        timestamp=frame.timestamp.dt.date, time=frame.timestamp.dt.strftime("%I:%M %p")
    )
    for source in (frame, apart, tmp_path / "s.xlsx"):
        history = read_sales(source)
        assert history.periods == 28 and warned(history, "2025-03-29, looks incomplete", "09:00")
    assert read_sales(frame, ReadOptions(last_day="whole")).periods == 29
    assert read_sales(till(18), ReadOptions(last_day="partial")).periods == 28


def test_a_whole_day_or_an_early_closing_day_stays():
    frame = till(18)
    assert read_sales(frame).periods == 29
    assert read_sales(frame[frame.timestamp < "2025-03-24"]).periods == 23


def test_a_broken_workbook_comes_with_advice(tmp_path):
    clean_frame().to_excel(tmp_path / "good.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "good.xlsx") as good,
        zipfile.ZipFile(tmp_path / "s.xlsx", "w") as broken,
    ):
        for name in good.namelist():
            broken.writestr(name, good.read(name).replace(b'<row r="1"', b'<row r="0"'))
    with pytest.raises(InputError, match="save it again, or export it as CSV"):
        read_sales(tmp_path / "s.xlsx")


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("status", ["A,2,Limbo", "B,1,Paid"], "row 2, column 'status': 'Limbo' could be sale or"),
        ("Entry Type", ["A,2,Consignment", "B,1,Sale"], "'Consignment' could be sale or return"),
        ("uom", ["A,2,crock", "A,1,ea", "B,1,ea"], "'crock', cannot be turned"),
        (
            "uom",
            ["A,24,dozen", "A,36,dozen", "A,12,dozen", "A,1,ea", "B,1,ea"],
            "in pieces already",
        ),
    ],
)
def test_a_line_that_is_not_understood_stops_its_sku(read, header, rows, cause):
    history = read(daily(f"sku,qty,{header}", *rows))
    assert cause in history.item("A").problem and not history.item("B").problem


def test_a_state_of_a_country_is_no_status(read):
    history = read(daily("order,sku,qty,State", "1,A,2,OK", "2,A,1,TX", "3,A,1,CA"))
    assert totals(history) == {"A": 4} and not history.item("A").problem


@pytest.mark.parametrize(
    "stamps",
    [
        ["2025-03-01T14:00:00Z", "2025-03-01T16:00:00Z"],
        ["2025-03-01 09:00:00 -0500", "2025-03-01 16:00:00 UTC"],
        [1740837600, 1740844800],
        pd.to_datetime(["2025-03-01 14:00", "2025-03-01 16:00"], utc=True),
    ],
)
def test_timestamps_count_in_the_shops_time_zone(stamps):
    frame = pd.DataFrame({"timestamp": stamps, "sku": "A", "qty": [2, 3]})
    assert read_sales(frame).demand.tolist() == [[5]]
    history = read_sales(frame, ReadOptions(time_zone="Asia/Tokyo"))
    assert (str(history.start), history.demand.tolist()) == ("2025-03-01", [[2, 3]])
