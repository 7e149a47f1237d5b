"""A reading is written down once, mended by hand, and kept for the tables that follow."""

import pandas as pd
import pytest

import invevolve
from invevolve.errors import InputError
from invevolve.tables import Delivery, ReadOptions, read_sales, read_stock
from invevolve.tables.mapping import Mapping
from invevolve_cli.main import main
from tests.tables.samples import daily, features, warned
from tests.tables.test_cases import CASES, SALES
from tests.tables.test_sales_exports import SHOPIFY

TERMS = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 10, "rounds": 0}


def test_a_saved_mapping_is_mended_and_applied(save, tmp_path):
    stock = save("sku,Lager,Kommt,uom\n00101,2,1,crock\n00102,5,0,ea\n", "stock.csv")
    orders = save("sku,qty,status\n00102,7,Limbo\n00102,9,Parked\n", "orders.csv")
    path = tmp_path / "mapping.toml"
    inspect = ["inspect", str(SALES), f"--stock={stock}", f"--open-orders={orders}"]

    def mend(*changes):
        text = path.read_text()
        for name, meaning in changes:
            assert f'{name} = "?"' in text
            text = text.replace(f'{name} = "?"', f'{name} = "{meaning}"', 1)
        path.write_text(text)

    assert main([*inspect, f"--save-mapping={path}"]) == 2
    mend(("Lager", "on_hand"), ("Kommt", "on_order"))
    assert not main([*inspect, f"--mapping={path}", f"--save-mapping={path}"])
    mend(("crock", "pack of 6"), ("Limbo", "open"), ("Parked", "cancelled"))
    lines = read_stock(stock, ReadOptions(mapping=path), read_sales(SALES), open_orders=orders)
    found = [(line.on_hand, line.deliveries, line.problem) for line in lines.values()]
    assert found == [(12, (Delivery(6),), ""), (5, (Delivery(7),), "")]


@pytest.mark.parametrize("name", [path.name for path in sorted(CASES.glob("*.csv"))])
def test_a_table_reads_the_same_by_its_own_mapping(name, tmp_path, capsys):
    number = name.partition("-")[0]
    kinds = {"stock": "s1 s4 s5 s6 s18 r3 r6", "open-orders": "s2 s3 s7 s8 s9 s10"}
    kinds["items"] = "s11 s16 s17 r5"
    option = next((kind for kind, numbers in kinds.items() if number in numbers.split()), None)
    beside = [SALES, f"--stock={CASES}/base-stock.csv", f"--{option}"] if option else []
    inspect = ["inspect", *map(str, (*beside, CASES / name)), "--json"]
    path, found = tmp_path / "m.toml", []
    for given in ("--save-mapping", "--mapping"):
        code = main([*inspect, f"{given}={path}"])
        found.append((code, capsys.readouterr().out.partition('"warnings"')[0], path.read_text()))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("history", "options", "tomorrow", "demand"),
    [
        (daily("sku,qty", "A,-4", "A,9", "A,-2"), {}, "date,sku,qty\n2024-02-01,A,50", [[0]]),
        (daily("sku,qty", "A,4", "A,9"), {}, "date,sku,qty\n2024-02-01,A,-1", [[0]]),
        ("date;sku;qty\n2024-01-01;A;4,5", {}, "date;sku;qty\n2024-02-01;A;1.250", [[1250]]),
        ("date,sku,qty\n31/01/2024,A,1", {}, "date,sku,qty\n01/02/2024,A,3", [[3]]),
        (
            daily("tea,jam,Fete", "20,30,0", "9,40,1"),
            {},
            "date,tea,jam,Fete\n2024-02-01,1,0,0",
            [[0], [1]],
        ),
        (
            daily("sku,n,qty", "A,1,2"),
            {"demand_column": "n"},
            "Date,SKU,N,Qty\n2024-02-01,A,3,4",
            [[3]],
        ),
        (
            daily("sku,qty,Type", "A,1,Invoice"),
            {},
            "date,sku,qty,Type\n2024-02-01,A,9,Purchase",
            [[0]],
        ),
        (
            daily("sku,qty,End", "A,1,paid", "A,1,paid"),
            {},
            "date,sku,qty,End\n2024-02-01,A,9,void",
            [[0]],
        ),
        (
            (CASES / "s13-base-quantity.csv").read_text(),
            {},
            (CASES / "s13-base-quantity.csv").read_text().splitlines()[0]
            + "\n2024-02-01,Sale,S9,A,BOX,12,-30,12\n2024-02-01,Sale,S9,A,PCS,1,-1,12",
            [[31]],
        ),
    ],
)
def test_tomorrows_file_is_read_as_the_history_was(read, save, history, options, tomorrow, demand):
    kept = read(history, **options).mapping
    found = read_sales(save(tomorrow, "tomorrow.csv"), kept=kept)
    assert (str(found.start), found.demand.tolist()) == ("2024-02-01", demand)
    assert not warned(found, "layout")


def test_one_date_keeps_the_period_and_the_kind_of_each_column(save):
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=8, freq="7D"), "sku": "A"})
    frame = frame.assign(qty=3, weather=["rain", "sun"] * 4)
    found = read_sales(frame[-1:], kept=read_sales(frame).mapping)
    assert (found.period, features(found)) == ("week", {"weather__sun": [[1]]})


def test_a_full_export_reads_the_same_by_its_own_mapping(read, save):
    first = read(SHOPIFY)
    again = read_sales(save(SHOPIFY), kept=first.mapping)
    assert (again.demand.tolist(), again.items) == (first.demand.tolist(), first.items)
    assert (features(again), again.mapping) == (features(first), first.mapping)


def test_a_changed_layout_is_noticed(read, save):
    kept = read(daily("sku,qty,status", "A,1,Paid")).mapping
    renamed = read_sales(save(daily("sku,Units sold,status", "A,1,Paid")), kept=kept)
    assert warned(renamed, "'qty', which was demand, is gone; 'Units sold' is new")
    with pytest.raises(InputError, match="'status', which was status, is gone, and nothing says"):
        read_sales(save(daily("sku,qty,Lage", "A,1,Z9")), kept=kept)


def test_an_output_folder_keeps_the_mapping_of_its_epoch(save, tmp_path):
    sales = pd.read_csv(SALES, dtype=str).assign(moved=lambda t: t.demand, demand=999)
    mapping = save('[stock.columns]\nLager = "on_hand"', "given.toml")
    given = {"out": tmp_path / "out", "demand_column": "moved", "mapping": mapping}
    evolved = invevolve.evolve(sales, **given, **TERMS)
    stock = pd.DataFrame({"sku": ["00101", "00102", "TEA-3"], "Lager": 3})
    plain = invevolve.evolve(SALES, **TERMS)
    right = invevolve.order(plain, SALES, stock.rename(columns={"Lager": "on_hand"}))
    for policies in (evolved, tmp_path / "out"):
        assert invevolve.order(policies, sales, stock).order.equals(right.order)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[sales", "not a mapping in TOML"),
        ("format = 2", "has format 2"),
        ("[sale.columns]", "'sale' is none of the tables"),
        ("[sales.column]", "sales.column: Extra inputs"),
        ("[sales.columns]\nqty = 3", "sales.columns.qty"),
        ('[sales.columns]\nqty = "amount"', "calls sales column 'qty' 'amount'; the roles are"),
        ('[sales.columns]\nqty = "sku"\nsku = "sku"', "makes 'sku', 'qty' the sku"),
        ('[sales.units]\nqty = "crock"', "the unknown unit 'crock'"),
        ('[sales.words.status]\nPaid = "fine"', "the meanings are sale, refunded, cancelled"),
        ('[sales.options]\nitems = "/etc/passwd"', "'items' is none of"),
        ('[sales.options]\nperiod = "year"', "period must be"),
    ],
)
def test_a_wrong_mapping_is_refused(read, save, text, cause):
    with pytest.raises(InputError, match=cause):
        read(daily("sku,qty,status", "A,1,Paid"), mapping=save(text, "mapping.toml"))


def test_any_heading_survives_being_written():
    frame = pd.DataFrame({"date": ["2024-01-01"], "sku": "A", "qty": 1})
    names = ['a "b"\\', "x.y = [z]\n#", "é\x7f🙂"]
    mapping = read_sales(frame.assign(**dict.fromkeys(names, 2))).mapping
    assert list(Mapping.parse(mapping)["sales"].columns)[3:] == names
