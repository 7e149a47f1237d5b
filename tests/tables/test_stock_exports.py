"""Stock and open orders as systems export them."""

from datetime import date

import pytest

from invevolve.errors import InputError
from invevolve.shop.state import Lot
from invevolve.tables import Delivery, ReadOptions, read_stock
from tests.tables.samples import daily, warned

APRIL_8, APRIL_13 = date(2025, 4, 8), date(2025, 4, 13)
TWO = "sku,on_hand\nA,4\nB,5"


@pytest.fixture
def stock(save):
    def stock(text, orders=None, skus=("A", "B"), **options):
        orders = orders and save(orders, "orders.csv")
        return read_stock(save(text, "stock.csv"), ReadOptions(**options), skus, open_orders=orders)

    return stock


@pytest.mark.parametrize(
    ("text", "free"),
    [
        ("SKU,In stock,Quantity\nA,1,300\nB,0,0", 300),
        ("SKU,In stock\nA,1\nB,2", 1),
        ("SKU,Available,On hand\nA,1,300\nB,0,0", 300),
        ("SKU,Stock value,Stock ($),Qty\nA,900,900,300", 300),
        ("SKU,Committed,Available,On hand\nA,190,10,200", 10),
        ("SKU,Qty on hand,Qty allocated\nA,200,190", 10),
        ("SKU,Stock,Qty\nA,1,300\nB,0,0", 300),
        ("SKU,On hand,Reserved for orders\nA,200,190", 10),
        ("SKU,Available,Reserved\nA,10,190", 10),
        ("SKU,On hand,Qty on Sales Order,Damaged\nA,200,150,40", 10),
        ("Item No.,In Stock,Committed,Ordered,Available\nA,200,190,50,60", 10),
        ("Material,Unrestricted,Blocked\nA,10,5", 10),
        ("sku,on_hand,reserved\nA,5,9", 0),
        ("sku,on_hand\nA,-3", 0),
        ("sku,on_hand\nOTHER,-2\nA,10", 10),
        ("sku,location,on_hand\nA,Shelf,10\nA,Back,200", 210),
        ("sku,lot,expiry,on_hand\nA,L1,2025-05-01,10\nA,L2,2025-06-01,10", 20),
        ("sku,bin,on_hand\nA,1,-3\nA,2,10", 7),
        ("sku,location,on_hand\nA,Shelf,10\nA,Quarantine,200", 10),
        ("sku,status,on_hand\nA,Available,10\nA,Blocked,200", 10),
        ("date,sku,on_hand\n2025-04-01,A,50\n2025-04-02,A,10", 10),
        ("Item Code,Actual Qty\nA,10", 10),
        ("sku,on_hand\n,pcs\nA,10\nsku,on_hand\nTotal,10\nPrinted by Ann", 10),
        ("Internal Reference,Name,Quantity On Hand\nA,Alpha,10", 10),
        ("Product,Ref,Stock\nAlpha,A,10\nBeta,B,1", 10),
        ("sku,On hand (cases),Case pack\nA,5,12", 60),
        ("sku,qty,uom\nA,4,kg\nA,400,g", 4.4),
        ("sku,qty,uom\nA,2,6-pack\nA,3,Bottles\nA,1,CS12", 27),
        ("sku,qty,uom,Qty per UoM\nA,2,TRAY,30", 60),
        ("sku,qty,Purchase UoM,Case pack\nA,2,case,30", 2),
        ("sku,qty,Quarantined\nA,10,no\nA,200,yes", 10),
        ("sku,qty,Stock type\nA,10,Unrestricted\nA,200,Quality inspection", 10),
        ("sku,lot,qty\nA,L1,4\n,L2,6\n,Total,10", 10),
        ("Product,qty\nA - Alpha,10", 10),
        ("sku,qty,uom,pack_size\nA,5,CS,12\nA,3,EA,12", 63),
        ("sku,Location,On hand (current),On hand (new)\nA,Shop,4,\nA,Barn,not stocked,", 4),
    ],
)
def test_the_stock_that_is_free_to_sell(stock, text, free):
    line = stock(text)["A"]
    assert (line.on_hand, line.problem) == (free, "")


@pytest.mark.parametrize(
    "heading",
    [
        *("on_order", "Qty on PO", "Open PO Qty", "PO Qty", "Incoming", "On Purchase Order"),
        *("In Transit", "Outstanding", "Due In", "Qty. on Purch. Order", "Ordered Qty"),
        *("Scheduled receipts", "Bestellt", "afn-inbound-shipped-quantity", "To receive"),
        *("PO Balance", "Qty Ordered Not Received", "On the water", "Due this week"),
    ],
)
def test_open_orders_under_any_heading(stock, heading):
    line = stock(f"sku,on_hand,{heading}\nA,10,200\nB,5,")["A"]
    assert (line.on_hand, line.deliveries) == (10, (Delivery(200),))


@pytest.mark.parametrize(
    ("text", "pipeline", "deliveries"),
    [
        ("arrives_tomorrow,arrives_in_2\nA,10,200,0", (200, 0), []),
        ("Arrives in 1 week\nA,10,200", (0, 0, 0, 0, 0, 0, 200), []),
        ("overdue,arrives_in_1\nA,10,200,0", (0,), [Delivery(200, overdue=True)]),
        ("on_order,past due\nA,10,200,50", (), [Delivery(150), Delivery(50, overdue=True)]),
        ("on_order,late,days late\nA,10,200,yes,3", (), [Delivery(200, overdue=True)]),
        ("arrives_in_1,on_order\nA,10,1,6", (1,), [Delivery(5)]),
        ("open_po_qty,due_date\nA,10,200,2025-04-08", (), [Delivery(200, APRIL_8)]),
        ("on_order,ETA\nA,10,200,TBD", (), [Delivery(200)]),
        ("on_order,On order value,Reorder qty\nA,10,200,999,24", (), [Delivery(200)]),
        ("Due 2025-04-08\nA,10,200", (), [Delivery(200, APRIL_8)]),
        ("PO,Ordered,Received\nA,10,PO-1,200,150", (), [Delivery(50)]),
        (
            "po_qty,due\nA,10,200,2025-04-08\nA,10,50,2025-04-13",
            (),
            [Delivery(200, APRIL_8), Delivery(50, APRIL_13)],
        ),
        (
            "po_qty,due\nA,10,200,2025-04-08\nA,,50,2025-04-13",
            (),
            [Delivery(200, APRIL_8), Delivery(50, APRIL_13)],
        ),
        (
            "po1_qty,po1_due,po2_qty,po2_due\nA,10,200,2025-04-08,50,2025-04-13",
            (),
            [Delivery(200, APRIL_8), Delivery(50, APRIL_13)],
        ),
        ("bin,PO no,on_order\nA,4,1,77,200\nA,6,2,77,200", (), [Delivery(200)]),
        ("on_order,ETA (days)\nA,10,200,2", (0, 200), []),
        ("kind,due\nA,10,In stock,\nA,200,On order,2025-04-08", (), [Delivery(200, APRIL_8)]),
        ("Purchase UoM,PO price,Purchase lead time,Ordered YTD\nA,10,EA,2,5,900", (), []),
        ("on_order,ETA (days)\nA,10,200,2\nA,,50,", (0, 200), [Delivery(50)]),
        ("on_order,overdue\nA,10,50,200", (), [Delivery(50), Delivery(200, overdue=True)]),
        ("on_order,due,overdue\nA,10,9,2025-04-08,9", (), [Delivery(9, overdue=True)]),
        ("due this week,due next week\nA,10,5,9", (0, 0, 0, 0, 0, 0, 9), [Delivery(5)]),
        ("PO,Qty\nA,10,4501,200", (), [Delivery(200)]),
        ("Incoming,Incoming date\nA,10,200,45755", (), [Delivery(200, APRIL_8)]),
        ("on_order,date\nA,10,200,2025-04-08\nB,1,0,", (), [Delivery(200, APRIL_8)]),
        ("bin\nA,10,Block A", (), []),
        ("PO,PO qty\nA,10,77,200", (), [Delivery(200)]),
        ("location\nA,10,Shop\nA,30,In transit", (), [Delivery(30)]),
    ],
)
def test_open_orders_in_the_stock_table(stock, text, pipeline, deliveries):
    line = stock(f"sku,on_hand,{text}")["A"]
    assert (line.on_hand, line.pipeline, list(line.deliveries)) == (10, pipeline, deliveries)
    assert not line.problem


@pytest.mark.parametrize(
    "orders",
    [
        "sku,quantity,due_date\nA,200,2025-04-08",
        "sku,quantity,due_date\nA,150,8 Apr 2025\nZ,1,\nA,50,2025-04-08\nTotal,201,",
        "PO,Item,Order date,Qty ordered,Qty received,Expected\n1,A,2025-03-01,300,100,2025-04-08",
        "Item,Order qty,Open qty,Delivery date,Amount\nA,300,200,2025-04-08,$600",
        "sku,qty,status,eta\nA,200,Partially received,2025-04-08\nA,9,Cancelled,\nA,7,Closed,",
        "sku,qty,Erledigt,eta\nA,200,nein,2025-04-08\nA,5,ja,",
        "sku,qty,Lage,eta\nA,200,20 - Released,2025-04-08\nA,5,90 - Rejected,",
        "Vorgang,Status,sku,qty,eta\n7,Void,A,5,\n7,,A,6,\n8,Sent,A,150,2025-04-08\n8,,A,50,",
        "sku,Quantity,Quantity (Base),uom,eta\nA,8,200,box,2025-04-08",
        "sku,Qty (cases),Received,Case pack,eta\nA,9,1,25,2025-04-08",
        "sku,qty,Order date,eta\nA,200,25/03/2025,08/04/2025",
        "sku,2025-04-07,2025-04-08\nA,,200",
        "sku,qty,Open,eta\nA,200,Y,2025-04-08\nA,5,N,",
        "sku,qty,eta,Received date\nA,200,2025-04-08,\nA,5,,2025-03-14",
        "sku,qty,Cancelled qty,eta\nA,230,30,2025-04-08",
        "sku,qty,Requested date,Confirmed date\nA,150,2025-04-01,2025-04-08\nA,50,2025-04-08,",
        "sku,qty,uom,case pack,due\nA,20,case,10,2025-04-08",
        "PO,Line,sku,qty,due\n7,1,A,200,2025-04-08\n7,1,A,200,2025-04-08",
        "Purchasing Document,Material,Still to be delivered (qty),Delivery Date\n45,A,200,20250408",
    ],
)
def test_a_table_of_open_orders(stock, orders):
    lines = stock("sku,on_hand\nA,10\nB,5", orders)
    assert (lines["A"].deliveries, lines["A"].problem) == ((Delivery(200, APRIL_8),), "")
    assert list(lines) == ["A", "B"]


def test_orders_in_both_tables_count_once(stock):
    orders = "sku,quantity,due_date\nA,200,2025-04-08\nB,60,2025-04-08"
    lines = stock("sku,on_hand,on_order\nA,10,200\nB,5,100", orders)
    assert lines["A"].deliveries == (Delivery(200, APRIL_8),)
    assert lines["B"].deliveries == (Delivery(60, APRIL_8), Delivery(40))
    assert "counted once" in lines["A"].notes[0]
    assert stock("sku,on_hand\nA,1", "sku,quantity,due_date\n")["A"].deliveries == ()


@pytest.mark.parametrize(
    ("text", "orders", "cause"),
    [
        ("sku,on_hand\nA,\nB,5", None, "row 2, column 'on_hand': the stock on hand is empty"),
        ("sku,bin,on_hand\nA,1,4\nA,2,\nB,1,5", None, "row 3, column 'on_hand'"),
        ("sku,on_hand\nA,lots\nB,5", None, "'lots' is not a number"),
        ("sku,on_hand,on_order\nA,4,yes\nB,5,no", None, "'yes' is not a number"),
        ("sku,on_hand,arrives_in_1,on_order\nA,4,6,1\nB,5,,", None, "not the sum"),
        ("sku,on_hand,arrives_in_0\nA,4,6\nB,5,0", None, "arrives today"),
        ("sku,on_hand,pipeline\nA,4,3;-1\nB,5,", None, "not a list of quantities"),
        ('sku,on_hand,pipeline\nA,4,"1,000"\nB,5,', None, "not a list of quantities"),
        ("sku,on_hand,uom\nA,4,case\nB,5,ea", None, "no pack_size says how many"),
        ("sku,on_hand,uom\nA,4,kg\nA,400,ml\nB,5,ea", None, "'ml', cannot be turned"),
        ("sku,on_hand,uom\nA,4,crock\nB,5,ea", None, "column 'uom': its unit, 'crock'"),
        ("sku,on_hand,uom\nA,4,box\nB,5,ea", None, "no pack_size says how many"),
        ("sku,on_hand,Kommt\nA,4,200\nB,5,0", None, "'200' could be on order or set aside"),
        ("sku,on_hand,on_order,Spoken for\nA,4,0,3\nB,5,0,", None, "could be set aside"),
        ("sku,on_hand,Gebinde\nA,4,case\nB,5,", None, "'case' could be the unit"),
        ("sku,on_hand,Status\nA,4,Limbo\nB,5,OK", None, "'Limbo' could be sellable or"),
        ("sku,on_hand,Location\nA,4,Returns\nB,5,Shop", None, "'Returns' could be sellable"),
        ("sku,on_hand,Lage\nA,4,heil\nA,2,kaputt\nB,5,heil", None, "a place or a condition"),
        ("sku,on_hand,expiry\nA,4,soon\nB,5,", None, "'soon' is not a date"),
        ("sku,on_hand,on_order,Wann\nA,4,9,2025-07-01\nB,5,0,", None, "when its order is due"),
        (TWO, "sku,qty,Wann\nA,9,2025-07-01\nB,0,", "could be when it is due"),
        (TWO, "sku,qty,Date\nA,9,2025-03-01\nB,0,2025-03-01", "could be when it is due"),
        (TWO, "sku,qty,due\nA,9,mid July\nB,2,TBD", "'mid July' is not a date"),
        (TWO, "sku,qty,Schon da\nA,9,7\nB,2,0", "could be what has been received"),
        (TWO, "sku,qty,status\nA,9,On hold\nB,2,Open", "'On hold' could be open or"),
        (TWO, "sku,qty,status\nA,9,Cancellation requested\nB,2,", "could be open or"),
        (TWO, "sku,qty,pack size\nA,8,25\nB,2,1", "single units, or packs of 'pack size'"),
        (TWO, "sku,qty,Pack Quantity\nA,50,25\nB,2,1", "single units, or packs"),
        (TWO, "sku,qty,uom\nA,9,kg\nB,2,ea", "'kg', cannot be turned"),
        ("sku,on_hand\nA,4\nB,5", "sku,qty\nA,?!\nB,0", "orders.csv, row 2"),
    ],
)
def test_a_bad_line_stops_only_its_sku(stock, text, orders, cause):
    lines = stock(text, orders)
    assert cause in lines["A"].problem and warned(lines, "'A'", cause)
    assert (lines["B"].on_hand, lines["B"].problem) == (5, "")


@pytest.mark.parametrize(
    ("text", "orders", "cause"),
    [
        ("sku,left\nA,1", None, "no on_hand column; name it with --column stock.on_hand=NAME"),
        ("sku,in stock\nA,yes", None, "'in stock' is none, as it holds yes or no"),
        ("sku,on_hand\nX,1", None, r"none of its SKUs \('X'\) is in the sales"),
        ("sku,on_hand\nA,1", "sku,qty\nX,1", r"orders.csv: none of its SKUs"),
        ("sku,on_hand\nA,1", "sku,qty,due\nA,1,04/08/2025", "ambiguous.*--date-order"),
    ],
)
def test_tables_that_cannot_be_read(stock, text, orders, cause):
    with pytest.raises(InputError, match=cause):
        stock(text, orders)


def test_no_column_is_dropped_in_silence_and_any_can_be_named(stock):
    text = "sku,Lager,Kommt noch,Remark\nA,10,200,fine"
    lines = stock(text, column=("stock.on_hand=Lager",))
    assert "column 'Kommt noch'" in lines["A"].problem
    lines = stock(text, column=("stock.on_hand=Lager", "stock.on_order=Kommt noch"))
    assert lines["A"].deliveries == (Delivery(200),)
    named = ("stock.on_order=Ship", "stock.on_order=Air")
    lines = stock("sku,on_hand,Incoming,Ship,Air\nA,1,5,20,100", column=named)
    assert lines["A"].deliveries == (Delivery(125),)
    assert not stock("sku,qty,Incoming\nA,1,5", ignore_columns=("stock.Incoming",))["A"].deliveries


def test_what_was_done_to_a_line_is_noted(stock):
    lines = stock("sku,bin,on_hand,committed\nA,1,150,190\nA,2,50,0\nB,1,-3,0")
    assert lines["A"].notes == (
        "2 rows of stock added up",
        "190 of the 200 on hand are committed or not for sale",
    )
    assert lines["B"].notes == ("a count of -3 is taken as 0",) and warned(lines, "negative", "'B'")


def test_lost_zeros_are_matched_only_where_nothing_else_could_be_meant(stock):
    skus = ("00101", "00102")
    lines = stock("sku,on_hand\n101,10\n102,5", skus=skus)
    assert lines["00101"].on_hand == 10 and warned(lines, "'101' looks like '00101'")
    lines = stock("sku,on_hand\n101,10\n00102,5", skus=skus)
    assert "00101" not in lines and warned(lines, "'101' looks like '00101'", "kept apart")


def test_the_date_of_the_count(stock):
    for text in ("sku,on_hand,as_of\nA,1,2025-04-08", "Stock at 8 April 2025\n\nsku,on_hand\nA,1"):
        assert stock(text)["A"].counted_on == APRIL_8


def test_stores_units_and_packs_come_from_the_sales(stock, read):
    history = read(daily("sku,plant,qty,uom,pack_size", "A,N,2,kg,", "B,N,1,ea,6"))
    text = "sku,Storage location,Plant,qty,uom\nA,1,N,500,g\nA,1,S,9,kg\nB,1,N,2,case\nB,2,N,1,pc"
    lines = stock(text, skus=history)
    assert (lines["A"].on_hand, lines["B"].on_hand) == (0.5, 13)


def test_an_order_without_a_store_stops_an_item_that_sells_in_several(stock):
    text, skus = "sku,store,on_hand\nA,N,1\nA,S,2\nB,N,3", ("A@N", "A@S", "B@N")
    lines = stock(text, "sku,qty\nA,5\nB,4", skus)
    assert "names no store" in lines["A@N"].problem and lines["A@S"].problem
    assert lines["B@N"].deliveries == (Delivery(4),)


SHOPIFY = """\
Handle,Title,Option1 Name,Option1 Value,SKU,HS Code,COO,Location,Bin name,Incoming (not editable),\
Unavailable (not editable),Committed (not editable),Available (not editable),On hand (current),\
On hand (new)
ale,Ale,Kind,Draft,A,220300,GB,Shop,,24,1,3,10,14,
ale,Ale,Kind,Can,,220300,GB,Shop,,0,0,0,7,7,
jam,Jam,Size,500,B,200799,FR,Shop,J2,0,0,0,5,5,
"""
SHOPIFY_PRODUCTS = """\
Handle,Title,Vendor,Type,Published,Option1 Value,Variant SKU,Variant Grams,Variant Inventory Qty,\
Variant Inventory Policy,Variant Price,Variant Taxable,Variant Barcode,Image Position,\
Variant Weight Unit,Cost per item,Status
ale,Ale,Oak,Beer,TRUE,330,A,350,10,deny,3,TRUE,5012345678900,1,kg,2,active
jam,Jam,Pot,Food,FALSE,500,B,520,5,deny,4,TRUE,5012345678917,2,g,2,draft
jam,,,,,,,,,,,,,3,,,
"""
AMAZON = """\
sku,fnsku,asin,product-name,condition,your-price,mfn-listing-exists,mfn-fulfillable-quantity,\
afn-listing-exists,afn-warehouse-quantity,afn-fulfillable-quantity,afn-unsellable-quantity,\
afn-reserved-quantity,afn-total-quantity,per-unit-volume,afn-inbound-working-quantity,\
afn-inbound-shipped-quantity,afn-inbound-receiving-quantity,afn-researching-quantity
A,X001,B001,Ale,New,3.00,No,,Yes,15,10,1,3,39,0.05,0,24,0,1
B,X002,B002,Jam,New,4.00,No,,Yes,5,5,0,0,5,0.02,0,0,0,0
"""
AMAZON_LISTINGS = """\
item-name,listing-id,seller-sku,price,quantity,open-date,item-is-marketplace,product-id-type,\
item-condition,will-ship-internationally,fulfillment-channel,status
Ale,0101AB,A,3,10,2023-01-05 10:00:00 PST,y,1,11,2,DEFAULT,Active
Jam,0102CD,B,4,5,2023-02-15 10:00:00 PST,y,3,11,2,DEFAULT,Inactive
"""


@pytest.mark.parametrize(
    ("text", "coming"), [(SHOPIFY, 24), (SHOPIFY_PRODUCTS, 0), (AMAZON, 24), (AMAZON_LISTINGS, 0)]
)
def test_columns_that_cannot_matter_stop_nothing(stock, read, text, coming):
    lines = stock(text, skus=read(daily("sku,demand", "A,1", "B,1").replace("2024", "2025")))
    found = [(line.on_hand, line.on_order, line.problem) for line in lines.values()]
    assert found == [(10, coming, ""), (5, 0, "")]


def test_lots_keep_their_dates_and_customers_get_the_oldest(save):
    text = """\
        sku,best before,on_hand,reserved
        A,2025-04-07,50,0
        A,2025-04-13,10,0
        A,2025-04-08,4,6
        A,04/2025,3,0
        A,,2,0
        """
    (line,) = read_stock(save(text), today=APRIL_8).values()
    assert (line.on_hand, line.lots) == (13, (Lot(8, APRIL_13), Lot(3, date(2025, 4, 30))))


@pytest.mark.parametrize(
    ("text", "owed"),
    [
        ("on_hand,committed\nA,10,310", 300),
        ("on_hand,committed,Back Ordered\nA,10,10,300", 300),
        ("on_hand,On sales order,Backordered\nA,10,310,300", 300),
        ("on_hand,available\nA,10,-300", 300),
        ("available\nA,-300", 300),
        ("on_hand,available\nA,-3,-3", 0),
        ("on_hand,damaged\nA,2,3", 0),
    ],
)
def test_what_customers_are_owed(stock, text, owed):
    line = stock(f"sku,{text}")["A"]
    assert (line.on_hand, line.owed, line.problem) == (0, owed, "")


@pytest.mark.parametrize("cells", ["9,8,7", "0,4,0"])
def test_dated_headings_that_are_a_forecast_or_the_past_are_no_arrivals(save, cells):
    first = 9 if cells == "9,8,7" else 1
    dates = ",".join(f"2025-04-{first + n:02}" for n in range(3))
    line = read_stock(save(f"sku,on_hand,{dates}\nA,5,{cells}"), today=APRIL_8)["A"]
    assert "could be on order" in line.problem
