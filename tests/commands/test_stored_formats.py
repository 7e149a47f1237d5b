"""Release 7ed083c wrote the `format-1` folders, and 893e33c `format-2`. None is regenerated."""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import invevolve
from invevolve.deployment import folder
from invevolve.deployment.storage import dump_result, load_result
from invevolve_cli.main import main
from invevolve_sandbox import SandboxRunner
from tests.cohorts import COSTS, frame_of, promoted

STORED, SECOND = (Path(__file__).with_name(name) for name in ("format-1", "format-2"))


def test_a_stored_folder_gives_the_orders_that_it_gave():
    skus = ["sku00000", "sku00001", "sku00002"]
    stock = pd.DataFrame({"sku": skus, "on_hand": 12, "arrives_in_1": 9})
    found = invevolve.order(STORED, STORED / "sales.csv", stock, preview=True)
    assert found.order.tolist() == [20, 53, 21]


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
    with pytest.raises(invevolve.InputError, match="here has format 5"):
        load_result(text.replace('"format": 4', '"format": 5'), "here")


def test_a_stored_folder_gives_the_orders_that_it_gave_on_sales_with_stock_outs():
    stored = STORED.with_name("format-1-stock-outs")
    stock = pd.DataFrame({"sku": list("abc"), "on_hand": 12, "arrives_in_1": 9})
    found = invevolve.order(stored, stored / "sales.csv", stock, preview=True)
    assert found.order.tolist() == [2, 22, 37]


@pytest.mark.parametrize("name", ["daily", "weekly", "hidden-stock-outs"])
def test_a_folder_of_format_2_gives_the_list_that_it_gave(name, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(shutil.copytree(SECOND / name, tmp_path / name))
    items = ["--items", "items.csv"] * (name == "daily")
    assert main(["order", ".", "sales.csv.gz", "--stock", "stock.csv", "--json", *items]) == 0
    now, then = json.loads(capsys.readouterr().out), json.loads(Path("orders.json").read_text())
    assert (now["date"], now["warnings"]) == (then["date"], then["warnings"])
    for line, was in zip(now["skus"], then["skus"], strict=True):
        assert line["forecast"] == (was["forecast"] and pytest.approx(was["forecast"]))
        assert set(line["reason"].split("; ")) >= set(was["reason"].split("; "))
        same = was.keys() - {"forecast", "reason", "days_of_cover"}  # which follows the forecast
        assert {name: line[name] for name in same} == {name: was[name] for name in same}


def test_a_later_epoch_builds_on_a_folder_of_format_2(tmp_path):
    out = shutil.copytree(SECOND / "daily", tmp_path / "out")
    options = {"items": out / "items.csv", "known_ahead": "promo", "waste_cost": 2, "rounds": 1}
    invevolve.evolve(out / "sales.csv.gz", **COSTS, **options, out=out)
    for name, before in folder.load(SECOND / "daily").items():
        after = folder.load(out)[name]
        assert after.records[0] == before.records[0] and len(after.records) == 3
        assert after.inherited.certificate == before.basis is not None


def test_an_epoch_follows_one_that_was_held_for_hidden_stock_outs(tmp_path):
    out = shutil.copytree(SECOND / "hidden-stock-outs", tmp_path / "out")
    options = {**COSTS, "lost_sale_cost": 3, "known_ahead": "promo", "rounds": 1}
    assert invevolve.evolve(out / "sales.csv.gz", **options, out=out).summary["certificates"]


def test_a_stored_policy_file_orders_what_its_folder_does():
    daily = SECOND / "daily"
    policy = runpy.run_path(daily / "epochs/0002/policies/sku00000.py")["get_order_quantity"]
    sales = pd.read_csv(daily / "sales.csv.gz").query("sku == 'sku00000'")
    past, plan = sales.dropna(), sales[sales.demand.isna()]
    known = {"past_promo": list(past.promo), "plan_promo": list(plan.promo)}
    ordered = policy(0, [6, 0], list(past.demand), 2, past_stock_out=list(past.stock_out), **known)
    assert ordered == json.loads((daily / "orders.json").read_text())["skus"][0]["order"]


def test_a_stored_library_seeds_a_search(tmp_path):
    library = shutil.copytree(SECOND / "library", tmp_path / "library")
    sales = frame_of(promoted(seed=1))
    sales["date"] += pd.Timedelta(days=364)
    options = {**COSTS, "order_cost": 25, "known_ahead": "promo", "rounds": 0, "library": library}
    with SandboxRunner() as runner:
        invevolve.evolve(sales, seams=invevolve.Seams(runner=runner), out=tmp_path, **options)
    tried = [c.proposal for c in folder.load(tmp_path)["default"].search.candidates]
    (entry,) = (json.loads(path.read_text()) for path in (SECOND / "library").iterdir())
    assert {p.source for p in tried if p.proposer == "library"} == {entry["source"]}
