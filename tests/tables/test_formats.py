import codecs
import gzip
import re
import unicodedata
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales
from invevolve.tables.cells import column
from invevolve.tables.formats import delimited
from tests.tables.samples import CLEAN, assert_clean, clean_frame, daily, features, warned

HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands apostrophes": CLEAN.replace("1200", "1'200.00"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "currency": CLEAN.replace(",2.5", ",$2.50").replace(",10\n", ",10 €\n"),
    "unit in the cell": CLEAN.replace("950", "950 kg"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces before quotes": re.sub(r",([^,\n]+)", r', "\1"', CLEAN),
    "text formula": CLEAN.replace("00123", '="00123"'),
    "title": "Sales by item\nStore:,North\nDate,2024-02-01\n\n" + CLEAN,
    "title on two lines": '"Sales\nby item"\n' + CLEAN,
    "units row": HEADER + ",,kg,EUR\n" + "".join(ROWS),
    "blank rows": CLEAN.replace("10\n", "10\n\n,,,\n  \n"),
    "totals row": CLEAN + "Total,,2192.5,\n",
    "short totals row and footer": CLEAN + "Grand total,,2192.5\n\nExported on 1 Feb\n",
    "unlabelled totals": CLEAN + ",,2192.5,\n",
    "dated totals": CLEAN
    + "2024-01-12,Total,1204.5,\n2024-01-13,Total,950,\n2024-01-14,Total,38,\n",
    "header repeated": HEADER + "".join(ROWS[:3]) + HEADER + "".join(ROWS[3:]),
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "trailing separators": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "row numbers": "".join(f"{n or ''},{line}" for n, line in enumerate([HEADER, *ROWS])),
    "usual names": "Sales Date,ITEM NO.,Qty (units),Price\n" + "".join(ROWS),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_text_forms_give_the_clean_values(read, form):
    assert_clean(read(SAME_AS_CLEAN[form]))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
        *("%A, %B %dth, %Y", "%d. Januar %Y", "%Y年%m月%d日", "%m/%d/%Y 11:59 PM"),
        *("%Y-%m-%dT23:30:00-05:00", "%a %b %d 08:00:00 %Y"),
    ],
)
def test_date_spellings(read, spelling):
    frame = clean_frame()
    assert_clean(read(frame.assign(date=frame.date.dt.strftime(spelling)).to_csv(index=False)))


@pytest.mark.parametrize(("first", "step"), [(45303, 1), (45303.75, 1), (1705060800, 86400)])
def test_dates_as_numbers(first, step):
    frame = clean_frame()
    assert_clean(read_sales(frame.assign(date=first + step * (frame.date.dt.day - 12))))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.xlsx", lambda frame, path: frame.to_excel(path, index=False, startrow=3, startcol=2)),
        ("s.parquet", lambda frame, path: frame.to_parquet(path)),
        ("indexed.parquet", lambda frame, path: frame.set_index(["date", "sku"]).to_parquet(path)),
        ("s.jsonl", lambda frame, path: frame.to_json(path, orient="records", lines=True)),
        ("s.json", lambda frame, path: frame.to_json(path, orient="records", date_format="iso")),
        ("parquet.csv", lambda frame, path: frame.to_parquet(path)),
    ],
)
def test_other_formats(tmp_path, name, write):
    write(clean_frame(), tmp_path / name)
    assert_clean(read_sales(tmp_path / name))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index(["date", "sku"]),
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.astype({"sku": "category", "demand": "Float64", "price": object}),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.assign(date=frame.date.dt.tz_localize("Asia/Tokyo")),
        lambda frame: frame.assign(date=frame.date.dt.date),
        lambda frame: frame.assign(date=frame.date.dt.to_period("D")),
    ],
)
def test_data_frames_are_read_and_left_unchanged(change):
    frame = change(clean_frame())
    before = frame.copy()
    assert_clean(read_sales(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_texts_that_hardly_repeat_survive_being_read_in_batches(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 256)
    monkeypatch.setattr(column, "_TELLING_BATCH", 3)
    rows = [f"2024-01-0{1 + n // 100},S{n % 100:02},{n}\n" for n in range(300)]
    history = read("date,sku,demand\n" + "".join(rows))
    assert history.demand.T.ravel().tolist() == list(range(300))


def test_a_barcode_held_as_a_float_keeps_its_digits():
    frame = pd.DataFrame({"date": ["2024-01-01"], "sku": [4006381333931.0], "demand": [1.234]})
    history = read_sales(frame)
    assert (history.skus, history.demand.tolist()) == (("4006381333931",), [[1.234]])


def test_skus_that_look_like_nothing_or_like_numbers_stay_text(read):
    history = read(daily("sku,demand", "NA,1", "null,2", "1e3,3", "1.10,4", "=A1,5", "Total,6"))
    assert history.skus == ("1.10", "1e3", "=A1", "NA", "Total", "null")


def test_the_sheet_with_sales_is_found_and_number_formats_keep_zeros(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, quantity in (("North", 4), ("South", 9)):
        sheet = book.create_sheet(name)
        sheet.append(["date", "sku", "demand"])
        sheet.append(["2024-01-01", 123, quantity])
        sheet["B2"].number_format = "00000"
    book.save(tmp_path / "s.xlsx")
    history = read_sales(tmp_path / "s.xlsx")
    assert (history.skus, history.demand.sum()) == (("00123",), 4)
    assert warned(history, "'South'", "--sheet")
    assert read_sales(tmp_path / "s.xlsx", ReadOptions(sheet="south")).demand.sum() == 9
    with pytest.raises(InputError, match="no sheet 'West'"):
        read_sales(tmp_path / "s.xlsx", ReadOptions(sheet="West"))


@pytest.mark.parametrize(
    ("sku", "encoding"),
    [
        ("Молоко пастеризованное", "cp1251"),
        ("りんごジュース", "cp932"),
        ("Käse", "cp1252"),
        ("Joe\u2019s 5 €", "cp1252"),
        ("Хлеб", "cp1251"),
        ("アイスクリーム", "cp932"),
        ("全麦面包和苹果汁", "gbk"),
        ("통밀 식빵", "cp949"),
        ("Pão de açúcar", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_aloud(read, sku, encoding):
    history = read(daily("sku,demand", f"{sku},1").encode(encoding))
    assert history.skus == (sku,)
    assert warned(history, sku, "--encoding")


def test_a_file_in_two_encodings_is_refused_at_its_first_stray_byte(read):
    with pytest.raises(InputError, match="row 3: not valid UTF-8 text"):
        read(CLEAN.encode().replace("è".encode(), b"\xe8", 1))


def test_a_code_page_is_seen_in_the_very_last_byte(read):
    assert read("date,demand,sku\n2024-01-01,1,Café".encode("cp1252")).skus == ("Café",)


def test_encoding_option(read):
    history = read(daily("sku,demand", "Żółty ser,1").encode("cp1250"), encoding="cp1250")
    assert (history.skus, history.warnings) == (("Żółty ser",), ())


def test_day_or_month_first_needs_the_option(read):
    text = "date,sku,demand\n01/02/2024,A,1\n02/02/2024,A,2\n"
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*--date-order dmy or mdy"):
        read(text)
    assert read(text, date_order="dmy").demand.tolist() == [[1, 2]]
    assert read(text, date_order="mdy").periods == 32


def test_decimals_or_thousands_needs_the_option(read):
    text = "date;sku;demand\n2024-01-01;A;1.234\n2024-01-02;A;2.345\n"
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal=",").demand.tolist() == [[1234, 2345]]
    assert read(text, decimal=".").demand.tolist() == [[1.234, 2.345]]
    assert read(text.replace(";", ",")).demand.tolist() == [[1.234, 2.345]]


def test_whole_numbers_beside_it_show_a_thousands_mark(read):
    history = read("date;sku;demand\n2024-01-01;A;1.234\n2024-01-02;A;950\n")
    assert history.demand.tolist() == [[1234, 950]]
    assert warned(history, "thousands", "--decimal .")


def test_a_list_of_weekdays_is_no_evidence_of_decimal_commas(read):
    assert read(daily("sku,demand,order_days", 'A,"1,234","0,3"')).demand.tolist() == [[1234]]


def test_signs_and_percentages(read):
    history = read(daily("sku,demand,x", "A,1,(2.5)", "A,1,3-", "A,1,−4", "A,1,+5", "A,1,15%"))
    assert features(history) == {"x": [[-2.5, -3, -4, 5, 0.15]]}


def test_a_format_on_a_far_empty_cell_is_not_walked_to(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "sku", "demand"])
    book.active.append(["2024-01-01", 123, 4])
    book.active["B2"].number_format = book.active["XFD1048576"].number_format = "00000"
    book.save(tmp_path / "s.xlsx")
    assert read_sales(tmp_path / "s.xlsx").skus == ("00123",)


def test_parquet_text_stored_as_codes_has_only_the_values_in_use(tmp_path):
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=400), "demand": Decimal(2)})
    frame["sku"] = pd.Categorical(["A", None, "B", "A"] * 100, ["unsold", "B", "A"])
    frame["note"] = pd.Series([None] * 400, dtype="string")
    frame.to_parquet(tmp_path / "s.parquet", row_group_size=300)
    history = read_sales(tmp_path / "s.parquet")
    assert (history.skus, history.demand.sum(axis=1).tolist()) == (("A", "B"), [400, 200])


def test_a_stray_byte_is_found_far_below_clean_text(read, monkeypatch):
    monkeypatch.setattr("invevolve.tables.formats.encoding._CHUNK", 64)
    text = daily("sku,demand", *["Käse,1"] * 2000).encode() + b"2030-01-01,K\xe4se,1\n"
    with pytest.raises(InputError, match="row 2002: not valid UTF-8 text"):
        read(text)
