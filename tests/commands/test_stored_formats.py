"""The `format-1` folders were written by the first release. They are never regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import invevolve
from invevolve.deployment import folder
from invevolve.deployment.storage import dump_result, load_result
from tests.cohorts import COSTS

STORED = Path(__file__).with_name("format-1")


def test_a_stored_folder_gives_the_orders_that_it_gave():
    skus = ["sku00000", "sku00001", "sku00002"]
    stock = pd.DataFrame({"sku": skus, "on_hand": 12, "arrives_in_1": 9})
    assert invevolve.order(STORED, STORED / "sales.csv", stock).order.tolist() == [20, 53, 21]


def test_a_later_epoch_builds_on_a_stored_one(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    sales = pd.read_csv(STORED / "sales.csv").fillna({"demand": 10})
    invevolve.evolve(sales, **COSTS, known_ahead="promo", rounds=1, out=out)
    before, after = (folder.load(path)["default"].records for path in (STORED, out))
    assert after[0] == before[0]
    assert [bool(record.observations) for record in after] == [True, True, False]
    assert (out / "epochs/0003").is_dir()


def test_a_result_survives_storage_and_damage_is_named():
    result = folder.load(STORED)["default"]
    text = dump_result(result)
    assert load_result(text, "here") == result
    with pytest.raises(invevolve.InputError, match="here is damaged"):
        load_result(text[:-9], "here")
    with pytest.raises(invevolve.InputError, match="here has format 3"):
        load_result(text.replace('"format": 2', '"format": 3'), "here")


def test_a_stored_folder_gives_the_orders_that_it_gave_on_sales_with_stock_outs():
    stored = STORED.with_name("format-1-stock-outs")
    stock = pd.DataFrame({"sku": list("abc"), "on_hand": 12, "arrives_in_1": 9})
    assert invevolve.order(stored, stored / "sales.csv", stock).order.tolist() == [2, 22, 37]
