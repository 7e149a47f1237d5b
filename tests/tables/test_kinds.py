"""Other headings, words and layouts of each kind of case: the right reading, or the cell named."""

from datetime import date

import pytest

from invevolve.errors import InputError
from invevolve.tables import Delivery, ReadOptions, read_sales, read_stock
from invevolve_cli.main import main
from tests.tables.samples import daily

SALES = "date,sku,demand\n2025-04-10,A1,3\n2025-04-10,B2,3"
STOCK = "sku,on_hand\nA1,10\nB2,5"
JUNE = (Delivery(7, date(2025, 6, 20)),)


@pytest.fixture
def lines(save):
    def lines(stock=STOCK, orders=None, mapping=None):
        options = ReadOptions(mapping=mapping and save(mapping, "mapping.toml"))
        given = {"open_orders": orders and save(orders, "open.csv")}
        return read_stock(save(stock, "stock.csv"), options, read_sales(save(SALES)), **given)

    return lines


@pytest.fixture
def item(read, save):
    return lambda text, **options: read(SALES, items=save(text, "i.csv"), **options).item("A1")


@pytest.mark.parametrize(
    "text",
    [
        "Item,Lot,Qty,Expiry\nA1,L1,10,45930\nA1,L2,300,45731",
        "SKU,Location,Qty\nA1,WH/Stock,10\nA1,WH/Quality Control,300",
        "SKU,Lagerort,Bestand\nA1,Hauptlager,10\nA1,Sperrlager,300",
        "SKU,On hand,Counted\nA1,10,10/04/2025",
        "SKU,Category,Qty\nA1,Scrapbooking,10\nB2,Damaged hair,5",
        "SKU,Bin,Qty,Counted by,Primary bin\nA1,X1,4,Ann,Y\nA1,X2,6,Bo,N",
        "SKU,Published,Tax status,Stock,Backorders allowed?\nA1,1,taxable,10,1\nB2,0,none,5,0",
        *(
            f"Product,On hand\n{label},10"
            for label in ("A1 Green tea", "Green tea - A1", "Tea:A1", "A1 (Green tea)")
        ),
    ],
)
def test_stock_that_is_clear(lines, text):
    line = lines(text)["A1"]
    assert (line.on_hand, line.problem) == (10, "")


def test_a_count_beside_packs_and_singles_stops_its_sku(lines):
    found = lines("SKU,Qty,Packaging\nA1,2,Box of 5\nB2,5,Each")
    assert "'Box of 5' could be the unit" in found["A1"].problem


def test_a_total_on_order_is_not_added_to_its_parts(lines):
    text = "sku,available,inbound-quantity,inbound-working,inbound-shipped\nA1,10,20,5,15"
    assert lines(text)["A1"].on_order == 20


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Last sale date", "2025-09-30", "2025-03-15"),
        ("Days to expiry", "120", "-20"),
        ("Expired", "0", "1"),
        ("Nettable", "Y", "N"),
        ("Hold code", "", "H1"),
        ("Quality", "Good", "Bad"),
        ("Notes", "", "Water damage"),
        ("Bin type", "Pick", "Returns"),
        ("Category", "Saleable", "Write-off"),
        ("Type", "Stock", "Consigned"),
        ("To ship", "0", "310"),
        ("Befund", "heil", "hin"),
        ("Brauchbar", "ja", "nein"),
    ],
)
def test_a_lot_in_doubt_stops_its_sku(lines, heading, good, bad):
    found = lines(f"SKU,Bin,{heading},Qty\nA1,X1,{good},10\nA1,X2,{bad},300\nB2,X3,{good},5")
    assert f"column {heading!r}" in found["A1"].problem
    assert (found["B2"].on_hand, found["B2"].problem) == (5, "")


@pytest.mark.parametrize(
    "text",
    [
        "Vendor,Status,Due,SKU,Qty\nX,Void,2025-04-14,B2,5\n,,,A1,9\nX,Open,2025-06-20,B2,5\n,,,A1,7",
        "Status,ETA,Order Lines/Product,Order Lines/Quantity\nOpen,2025-06-20,[A1] Tea,7",
        "SKU,Qty,ETA\nA1,7,45828",
        "SKU,Qty,Due,Cancel date\nA1,7,2025-06-20,2025-07-30\nA1,9,2025-06-20,2025-04-02",
        "SKU,Qty,Due,Approver,Ship to\nA1,4,2025-06-20,Ann,North\nA1,3,2025-06-20,Bo,South",
        "SKU,Qty,Due date,New ETA\nA1,7,2025-04-14,2025-06-20",
        "SKU,Qty,UoM,Base qty,Due\nA1,1,Box,7,2025-06-20",
        "SKU,Cases ordered,Case size,Due\nA1,1,7,2025-06-20",
        """\
        PO,Buyer,Ship via,Terms,SKU,Text,Qty,Price,Freight,Total,Due,Urgent,Emailed
        P1,Ann,UPS,Net 30,A1,Tea,7,2,5,19,2025-06-20,Y,N
        P2,Bo,DHL,Net 60,B2,Jam,3,2,5,11,2025-06-20,N,Y
        """,
    ],
)
def test_open_orders_that_are_clear(lines, text):
    line = lines(orders=text)["A1"]
    assert (line.deliveries, line.problem) == (JUNE, "")


@pytest.mark.parametrize(
    ("heading", "usual", "odd"),
    [
        ("Packaging", "Each", "Box of 24"),
        ("Cumulative received", "0", "195"),
        ("% Received", "0%", "97.5%"),
        ("Order deadline", "2025-07-14", "2025-07-14"),
        ("Due in (days)", "3", "94"),
        ("Receipt date", "", "2025-07-14"),
        ("Expected", "2025-04-14", "mid July"),
        ("Status", "Open", "Partially received (closed)"),
        ("Status", "Open", ""),
        ("Status code", "10", "90"),
        ("Lage", "läuft", "vorbei"),
        ("Approved", "Yes", "No"),
        ("Del. Ind.", "", "L"),
        ("Type", "Order", "Return"),
        ("Notes", "", "cancelled by supplier"),
    ],
)
def test_an_order_line_in_doubt_stops_its_sku(lines, heading, usual, odd):
    above = "Cancelled" if heading == "Status" else usual
    text = f"SKU,Qty,{heading}\nB2,9,{above}\nA1,200,{odd}\nA1,7,{usual}"
    assert f"open.csv, row 3, column {heading!r}" in lines(orders=text)["A1"].problem


@pytest.mark.parametrize(
    ("heading", "first", "later"),
    [("Format", "Box of 24", "Box of 24"), ("Notes", "call first", "cancelled by supplier")],
)
def test_a_saved_mapping_hides_no_doubt(lines, save, tmp_path, heading, first, later):
    path, orders = tmp_path / "saved.toml", save(f"SKU,Qty,{heading}\nA1,7,{first}", "first.csv")
    given = [save(SALES), "--stock", save(STOCK, "s.csv"), "--open-orders", orders]
    assert not main(["inspect", *map(str, given), f"--save-mapping={path}"])
    found = lines(orders=f"SKU,Qty,{heading}\nA1,7,{later}", mapping=path.read_text())
    assert f"column {heading!r}" in found["A1"].problem


def test_a_mapping_settles_a_possible_status(lines):
    text = "SKU,Qty,Due,Approved\nA1,200,2025-04-14,No\nA1,7,2025-06-20,Yes"
    line = lines(orders=text, mapping='[open_orders.words.Approved]\nNo = "cancelled"')["A1"]
    assert (line.deliveries, line.problem) == (JUNE, "")


@pytest.mark.parametrize(
    ("heading", "usual", "odd"),
    [
        ("Sold in multiples of", "0", "50"),
        ("Purchase unit", "Each", "Case of 50"),
        ("Lead time (Mon-Fri)", "", "3"),
        ("Lead time (bus. days)", "", "3"),
        ("Is Purchase Item", "1", "0"),
        ("Bloqueado", "No", "Sí"),
        ("No reorder", "", "x"),
        ("Procurement block", "", "Z1"),
        ("Type", "Bottled", "Draft"),
        ("Lifecycle", "Current", "Sell-through"),
    ],
)
def test_an_item_in_doubt_stops_its_sku(read, save, heading, usual, odd):
    items = save(f"SKU,Name,{heading}\nA1,Tea,{odd}\nB2,Jam,{usual}", "items.csv")
    first = read(SALES, items=items)
    again = read_sales(save(SALES), ReadOptions(items=items), first.mapping)
    assert f"row 2, column {heading!r}" in first.item("A1").problem == again.item("A1").problem


def test_flags_that_describe_an_item_stop_nothing(item):
    found = item("SKU,Lead time,Organic,Frozen,Maintain stock\nA1,5,Y,Y,1\nB2,5,N,N,0")
    assert found.terms == {"lead_time": 5} and not (found.problem or found.blocked)


@pytest.mark.parametrize(
    ("end", "is_over"), [("2025-01-31", True), ("2099-12-31", False), ("9999-12-31", False)]
)
def test_an_end_of_life_counts_once_it_has_come(item, end, is_over):
    text = f"SKU,End of Life\nA1,{end}\nB2,2024-01-31\nC3,2024-02-29"
    assert bool(item(text).discontinued) == is_over


def test_the_preferred_supplier_may_be_named(item):
    text = "SKU,Supplier,Lead time,Preferred supplier\nA1,Slow,30,Fast\nA1,Fast,5,Fast"
    assert item(text).terms == {"lead_time": 5}


def test_a_zero_under_the_terms_own_name_holds_against_the_option(item):
    assert item("sku,lead_time\nA1,0\nB2,5", lead_time=5).terms == {"lead_time": 0}
    assert item("sku,LeadTime\nA1,0\nB2,5", lead_time=5).terms == {}


@pytest.mark.parametrize(
    ("heading", "cell"), [("lifo_share", "0.5"), ("lifo_share", "50%"), ("LIFO share (%)", "50")]
)
def test_lifo_share_is_read_like_any_term(read, item, heading, cell):
    assert item(f"sku,{heading}\nA1,{cell}").terms == {"lifo_share": 0.5}
    history = read(daily(f"sku,demand,{heading}", "A,1,0", f"A,1,{cell}"))
    assert (history.item("A").terms, history.features) == ({"lifo_share": 0.5}, {})


def test_a_lifo_share_over_one_stops_its_sku(item):
    assert "lifo_share must be at most 1" in item("sku,lifo_share\nA1,50\nB2,0.2").problem


@pytest.mark.parametrize(
    "text",
    [
        daily("SKU,Qty,UoM,Base qty", "A,2,BOX,24", "A,5,PCS,5"),
        daily("SKU,Qty (pcs),UoM,Pack size", "A,24,BOX,12", "A,5,PCS,12"),
        daily("Document,SKU,Qty", "Invoice,A,29", "Pro forma,A,600"),
        daily("Nature,SKU,Qty", "Facture,A,29", "Devis,A,600"),
        "Date,Customer,SKU,Qty\n2025-04-01,Ann,A,20\n,,A,5\n2025-04-02,Bo,A,4",
        "Week,SKU,Qty\nFY23-W52,A,20\nFY23-W53,A,5\nFY24-W01,A,4",
        "Fiscal Year,Fiscal Week,SKU,Qty\n2023,52,A,20\n2023,53,A,5\n2024,1,A,4",
    ],
)
def test_sales_that_are_clear(read, save, text):
    first = read(text)
    again = read_sales(save(text), kept=first.mapping)
    assert first.demand.sum(axis=1).tolist() == again.demand.sum(axis=1).tolist() == [29]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (daily("Type,SKU,Qty", "Invoice,A,2", "Sales Order,A,600"), "row 3, column 'Type'"),
        (daily("Posted,SKU,Qty", "Yes,A,2", "No,A,600"), "row 3, column 'Posted'"),
        (daily("SKU,Qty,UoM,Pack size", "A,24,BOX,12", "A,5,EA,12", "A,12,BOX,12"), "in pieces"),
        (daily("Order,Item,Ware,Qty", "7,1,A,5", "7,2,B,6", "8,1,B,5"), "give --sku-column"),
    ],
)
def test_sales_in_doubt_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("heading", "usual", "odd", "sold"),
    [
        ("Type", "ACCREC", "ACCPAY", 4),
        ("Type", "Dine in", "Takeaway", 604),
        ("Source", "web", "shopify_draft_order", 604),
        ("Paid by", "Cash", "Transfer", 604),
        ("Size", "40", "42", 604),
        ("Source", "Till", "Stocktake", None),
        ("Reason", "", "Wastage", 4),
        ("Reference", "Till 1", "Stock take #12", None),
        ("Type", "RE", "ER", None),
        ("Size", "1", "12", None),
    ],
)
def test_a_line_under_a_vague_heading_is_a_sale_only_beyond_doubt(
    read, save, heading, usual, odd, sold
):
    def sales(last):
        rows = f"1,A,2,{usual}", f"2,A,2,{usual}", "3,B,1,", f"4,A,600,{last}"
        return daily(f"Invoice,SKU,Qty,{heading}", *rows)

    first = read(sales(odd))
    for history in first, read_sales(save(sales(odd)), kept=first.mapping):
        if sold:
            assert history.demand[0].sum() == sold and not history.item("A").problem
        else:
            assert f"column {heading!r}" in history.item("A").problem


def test_yesterdays_mapping_hides_no_stocktake(read, save):
    kept = read(daily("Invoice,SKU,Qty,Source", "1,A,2,Till", "2,B,2,Web")).mapping
    later = save(daily("Invoice,SKU,Qty,Source", "3,A,90,Stocktake", "4,B,2,Web"))
    assert "'Stocktake' could be" in read_sales(later, kept=kept).item("A").problem


def test_a_mapping_makes_a_size_the_factor(read, lines, save):
    mapping = save('[sales.columns]\nSize = "factor"', "m.toml")
    assert read(daily("SKU,Qty,Size", "A,2,12", "A,5,1"), mapping=mapping).demand.sum() == 29
    line = lines("SKU,Qty,Size\nA1,2,12", mapping='[stock.columns]\nSize = "factor"')["A1"]
    assert line.on_hand == 24


@pytest.mark.parametrize(
    ("heading", "cell", "stops"),
    [
        *((heading, "30", True) for heading in ("Returns", "Demand", "Total demand", "Size")),
        *((h, "30", False) for h in ("Weekly demand", "Avg demand", "Returns (30d)", "Sold")),
        ("Size", "Case of 6", True),
        ("Size", "500ml", False),
        ("Colour,Size", "Red,42", False),
        ("Name,Size", "Trail shoe,42", False),
    ],
)
def test_a_number_beside_the_stock(lines, heading, cell, stops):
    problem = lines(f"SKU,On hand,{heading}\nA1,10,{cell}")["A1"].problem
    assert f"row 2, column {heading!r}" in problem if stops else not problem


def test_a_bare_size_stops_an_order_line_and_an_item(lines, item):
    assert "column 'Size'" in lines(orders="SKU,Qty,Size\nA1,8,25")["A1"].problem
    assert "column 'Size'" in item("SKU,Lead time,Size\nA1,5,24\nB2,5,1").problem
    assert not item("SKU,Lead time,Size\nA1,5,12\nB2,5,XL").problem


@pytest.mark.parametrize("head", ["PO 1001 - Cancelled", "Closed orders", "PO 1001 (on hold)"])
@pytest.mark.parametrize("layout", ["SKU,Qty,Due\n{}", "Vendor,SKU,Qty,Due\n{}"])
def test_a_heading_stops_the_order_lines_below_it(lines, head, layout):
    lead = "X," * layout.startswith("Vendor")
    body = f"{head}\n{lead}B2,9,2025-04-14\nPO 1002 - Acme Ltd\n{lead}A1,7,2025-06-20"
    found = lines(orders=layout.format(body))
    assert "row 2" in found["B2"].problem and head in found["B2"].problem
    assert (found["A1"].deliveries, found["A1"].problem) == (JUNE, "")


@pytest.mark.parametrize(
    "head", ["PO 1001 - Cancelled,9,", "PO 1001 - Parked,,2025-04-14", "Closed\nAcme"]
)
def test_a_heading_may_have_a_total_a_date_or_an_unknown_word(lines, head):
    found = lines(orders=f"SKU,Qty,Due\n{head}\nB2,9,\nPO 1002 - Open,7,\nA1,7,2025-06-20")
    assert "row 2, column 'SKU'" in found["B2"].problem
    assert (found["A1"].deliveries, found["A1"].problem) == (JUNE, "")


def test_a_heading_stops_the_stock_and_items_below_it(lines, item):
    found = lines("SKU,Qty\nMain store\nB2,5\nA1,10\nQuarantine\nA1,300")
    assert "'Quarantine'" in found["A1"].problem and not found["B2"].problem
    assert "'Discontinued'" in item("SKU,Lead time\nTeas\nB2,5\nDiscontinued\nA1,5").problem


@pytest.mark.parametrize(
    ("heading", "cell", "stops"),
    [
        ("Frozen", "Y", True),
        ("Category,Frozen", "Vegetables,Y", False),
        ("End date", "2025-01-31", True),
        ("Valid to", "31.01.2025", True),
        ("End date", "2026-01-31", False),
        ("End date", "1900-01-01", False),
        ("Date sale price ends", "2025-01-31", False),
        ("Introduced", "2025-01-31", False),
        ("Day type", "K", True),
    ],
)
def test_a_column_that_may_change_how_an_item_is_bought(item, heading, cell, stops):
    problem = item(f"SKU,Lead time,{heading}\nA1,5,{cell}\nB2,,").problem
    assert "row 2, column" in problem if stops else not problem


@pytest.mark.parametrize(
    ("heading", "kind", "days"),
    [
        ("Lead time", "Working", 5),
        ("Lead time", "Calendar", 3),
        ("Lead time (weeks)", "Business", 21),
    ],
)
def test_a_day_type_is_the_unit_of_the_lead_time(item, heading, kind, days):
    assert item(f"SKU,{heading},Day type\nA1,3,{kind}").terms == {"lead_time": days}
