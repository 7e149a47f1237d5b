import openpyxl
import pytest

from invevolve.errors import InputError
from invevolve.tables import ReadOptions, limits, read_sales
from tests.tables.samples import CLEAN, clean_frame, daily

REFUSALS = [
    (CLEAN.replace("demand", "moved"), r"row 1: no demand column; name it with --demand-column"),
    (CLEAN.replace("sku", "thing"), r"row 1: no sku column.*--sku-column.*'thing'"),
    ("sku,demand\nA,1\n", r"no date column"),
    (CLEAN.replace("price", "Demand"), r"two columns are named 'demand'"),
    (CLEAN.replace("950", "many"), r"row 4, column 'demand': 'many' is not a number"),
    ("Title\n\n" + CLEAN.replace("950", "inf"), r"row 6, column 'demand': 'inf' is not a number"),
    (CLEAN.replace("10\n", "10\n\n").replace("31", "1e999"), r"row 8, .*'1e999' is not a number"),
    (CLEAN.replace("10\n", "10\n \n").replace("31", "3k"), r"row 8, .*'3k' is not a number"),
    (CLEAN.replace("950", "1e13"), r"row 4.*over the limit"),
    (CLEAN.replace("950", "9 kg").replace("31", "31 g"), r"row 4.*'9 kg' is not a number"),
    (CLEAN.replace("2024-01-13,0", "2024-02-30,0"), r"row 4, .*'2024-02-30' is not a date"),
    (CLEAN.replace("2024-01-14,C", "soon,C"), r"row 7, column 'date': 'soon' is not a date"),
    (CLEAN.replace("2024-01-13,0", "#VALUE!,0"), r"row 4, .*'#VALUE!' is not a date"),
    (CLEAN.replace("2024-01-13,0", ",0"), r"row 4, column 'date': the date is empty"),
    (CLEAN.replace("2024-01-13,0", "1924-01-13,0"), r"row 4.*over the limit of 20,000 days"),
    ("date,sku,demand\n13/01/2024,A,1\n14/01/2024,A,1\n01/15/2024,A,1\n", r"row 4.*in dmy order"),
    (daily("sku,demand", ",1", ",2"), r"row 2, column 'sku': the SKU is empty"),
    (daily("sku,Sales", "A,$60.00"), r"no demand column, and 'Sales' is none, as it holds money"),
    (
        daily("id,kind,sales", "1,A,1") + "2024-01-01,2,B,1\n2024-01-02,3,A,1\n2024-01-02,4,B,1",
        r"no sku column, and 'id' is none, as it never repeats",
    ),
    (daily("receipt,item,moved", "1,A,2", "2,A,3"), r"no demand column"),
    (daily("sku,qty", *["A,-5", "A,6"] * 10), r"--sales-sign negative if they are goods issues"),
    (CLEAN.replace("4.5", "4,5"), r"row 3: 5 cells, but the header has 4"),
    (daily("sku,demand,note", 'A,1,"big', "A,2,", "A,3,"), r"row 2.*a quote opens here"),
    (daily("sku,demand", '"A,1', "A,2", "A,3"), r"row 2.*a quote opens here"),
    (daily("sku,demand", "A,", "A,"), r"every demand cell is empty"),
    ("date,sku,demand\n", r"no rows below the header"),
    ("", r"the table is empty"),
    ('{"date": "2024-01-01", "sku": "A", "demand": 1}\n\n{"date": \n', r"row 3: not one JSON"),
    ('{"date": "2024-01-01", "sku": "A", "demand": [1]}\n', r"row 1.*'\[1\]' is not a number"),
    (b"PK\x03\x04 broken", r"not a readable workbook"),
    (b"PAR1 broken", r"not a readable Parquet file"),
    (b"\x1f\x8b broken", r"cannot be read"),
    (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00", r"not a table"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS)
def test_errors_name_file_row_and_cause(read, content, cause):
    with pytest.raises(InputError, match=r"sales\.csv.*" + cause):
        read(content)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read_sales(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sku_column": "nope"}, "--sku-column names 'nope'"),
        ({"ignore_columns": ("nope",)}, "--ignore-columns names 'nope'"),
        ({"column": ("stock.onhand=X",)}, "the roles are sku, store, on_hand"),
        ({"column": ("sales.status=nope",)}, "names 'nope'"),
        ({"encoding": "nope"}, "must be a known text encoding"),
        ({"date_order": "nope"}, "date_order must be 'dmy'"),
        ({"holding_rate": 25}, "holding_rate must be at most 5"),
        ({"holding_rate": 0.25}, "needs a unit_cost column"),
    ],
)
def test_bad_options(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN, **options)


def test_a_workbook_error_names_the_sheet_row(tmp_path):
    frame = clean_frame().astype({"demand": object})
    frame.loc[2, "demand"] = "lots"
    frame.to_excel(tmp_path / "s.xlsx", index=False, startrow=4)
    with pytest.raises(InputError, match="row 8, column 'demand': 'lots'"):
        read_sales(tmp_path / "s.xlsx", ReadOptions())


def test_a_value_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9000"] = "date", 1
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(InputError, match=r"up to XFD9000.*over the limit"):
        read_sales(tmp_path / "s.xlsx")


@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("MAX_BYTES", 100, "bytes"),
        ("MAX_ROWS", 5, "6 rows"),
        ("MAX_COLUMNS", 3, "4 columns"),
        ("MAX_SKUS", 1, "2 SKUs"),
        ("MAX_VALUES", 11, "12 values"),
    ],
)
def test_limits(read, monkeypatch, limit, value, what):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"{what}.* is over the limit of {value}"):
        read(CLEAN)
