import openpyxl
import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import StockLine, read_stock
from invevolve.tables.formats.writing import write_table

AWKWARD = ["00123", "=1+1", "+cmd", "-5", "@SUM(A1)", "'=x", "a;=1", "é\rb", "#N/A"]


@pytest.mark.parametrize(
    "text",
    [
        "sku,on_hand,arrives_in_1,arrives_in_2,arrives_in_3\n007,4,3,,2\n",
        "sku,on_hand,Arrives in 3 days,Arrives in 1 day,on_order\n007,4,2,3,5\n",
        "Item,Stock,pipeline_1,pipeline_2,pipeline_3\n007,4,3,0,2\nTotal,4,3,0,2\n",
        "sku,on_hand_inventory,pipeline_0,pipeline_1,pipeline_2\n007,4,3,0,2\n",
        "sku,on_hand,pipeline\n007,4,3;0;2\n",
        "sku,qty,pipeline\n007,4,3 0 2\n",
        'sku,on_hand,pipeline_inventory\n007,4,"[3, 0, 2]"\n',
        '{"sku": "007", "on_hand": 4, "pipeline": [3, 0, 2]}\n',
    ],
)
def test_stock_spellings(save, text):
    assert read_stock(save(text)) == {"007": StockLine(4, (3, 0, 2))}


def test_no_pipeline_means_nothing_on_order(save):
    for text in ("sku,on_hand\nA,4\n", "sku,on_hand,on_order\nA,4,0\n", "sku,stock,pipeline\nA,4,"):
        assert read_stock(save(text)) == {"A": StockLine(4, ())}


def test_stock_by_store(save):
    assert list(read_stock(save("sku,store,on_hand\nA,N,1\nA,S,2\n"))) == ["A@N", "A@S"]
    one = save("sku,store,on_hand\nA,N,1\n")
    assert list(read_stock(one)) == ["A"]
    assert list(read_stock(one, skus=("A@N", "A@S"))) == ["A@N"]


@pytest.mark.parametrize("name", ["o.csv", "o.tsv", "o.xlsx", "o.parquet"])
def test_written_text_reads_back(tmp_path, name):
    skus = [sku for sku in AWKWARD if name[2:] in ("csv", "tsv") or not {"'", "\r"} & set(sku)]
    write_table(pd.DataFrame({"sku": skus, "on_hand": 2}), tmp_path / name)
    assert read_stock(tmp_path / name) == dict.fromkeys(skus, StockLine(2))


def test_no_cell_is_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": pd.Categorical(AWKWARD), "change": -1})
    write_table(frame, tmp_path / "o.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "o.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert (sheet["A2"].value, sheet["A3"].value, sheet["B2"].value) == ("00123", "=1+1", -1)
    write_table(frame, tmp_path / "o.csv")
    written = pd.read_csv(tmp_path / "o.csv", keep_default_na=False)
    assert not written["'=name"].str.match(r"[=+\-@]").any()
    assert set(written["change"]) == {-1} and '"a;=1"' in (tmp_path / "o.csv").read_text("utf-8")


def test_an_interrupted_write_leaves_the_earlier_file(save, tmp_path, monkeypatch):
    def interrupt(frame, file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    path = save("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_table(pd.DataFrame({"a": [1]}), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_an_unwritable_path_is_bad_input(save):
    with pytest.raises(InputError, match="cannot be written"):
        write_table(pd.DataFrame({"a": [1]}), save("a file") / "o.csv")
