import json
from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

import invevolve
from invevolve.cohort.forecast import SharedModel
from invevolve.deployment import folder
from invevolve.orders.desk import Desk
from invevolve.replay.runner import LocalRunner
from invevolve.tables import StockLine
from invevolve_cli.main import main
from tests.orders.shop import UP_TO_100, epoch, sales, steady

SKUS = [f"s{number:02d}" for number in range(40)]


@pytest.fixture
def shop(tmp_path):
    history = sales({sku: [10] * 140 for sku in SKUS})
    folder.save(tmp_path / "policies", {"default": epoch(history, SKUS)}, history, "")
    days = pd.date_range(history.start, periods=history.periods)
    index = pd.MultiIndex.from_product([days, SKUS], names=["date", "sku"])
    pd.DataFrame({"demand": 10}, index).to_csv(tmp_path / "sales.csv")
    items = {"sku": SKUS, "supplier": ["Acme", "Zeta"] * 20, "unit_cost": 2.5, "pack_size": 1}
    pd.DataFrame(items).to_csv(tmp_path / "items.csv", index=False)
    stock = pd.DataFrame({"sku": SKUS, "on_hand": [5 if sku == "s31" else 60 for sku in SKUS]})
    stock.to_csv(tmp_path / "stock.csv", index=False)
    return tmp_path


def order(shop, *flags):
    tables = ["--stock", shop / "stock.csv", "--items", shop / "items.csv"]
    return main(list(map(str, ["order", shop / "policies", shop / "sales.csv", *tables, *flags])))


def test_the_file_is_grouped_by_supplier_and_the_terminal_shows_what_needs_a_look(shop, capsys):
    assert order(shop, "--out", shop / "list.csv", "--strict") == 0
    printed, table = capsys.readouterr().out, pd.read_csv(shop / "list.csv")
    assert list(table)[:5] == ["sku", "date", "order", "status", "reason"]
    assert table.supplier.tolist() == ["Zeta"] * 20 + ["Acme"] * 20
    first = table.iloc[0]
    assert (first.sku, first["flags"], first.order, first.packs) == ("s31", "stock-out", 95, 95)
    assert (first.arrives_on, first.days_of_cover) == ("2024-05-25", 10)
    assert "1,655 units" in printed
    assert "s31" in printed
    assert "s30" not in printed


def test_programs_get_the_lines_in_the_epochs_order(shop, capsys):
    assert order(shop, "--json") == 0
    assert [line["sku"] for line in json.loads(capsys.readouterr().out)["skus"]] == SKUS
    tables = shop / "policies", shop / "sales.csv", shop / "stock.csv"
    frame = invevolve.order(*tables, date="2024-05-22", pack_size=12)
    assert frame.sku.tolist() == SKUS
    assert set(frame.order) == {36, 96}
    assert "for 2 days between" in frame.attrs["warnings"][0]


def test_open_orders_count_by_their_due_dates(shop, capsys):
    rows = ["sku,quantity,due_date", "s00,30,2024-05-22", "s01,30,2024-08-01", "s02,30,2024-05-01"]
    (shop / "open.csv").write_text("\n".join(rows))
    assert order(shop, "--open-orders", shop / "open.csv", "--json") == 0
    lines = json.loads(capsys.readouterr().out)["skus"][:3]
    assert [(s["order"], s["flags"]) for s in lines] == [(10, []), (40, []), (34, ["overdue"])]
    assert [line["value"] for line in lines] == [25, 100, 85]


def test_strict_fails_on_an_incomplete_list_but_still_writes_it(shop, capsys):
    (shop / "stock.csv").write_text("sku,on_hand\ns00,60\n")
    assert order(shop) == 0
    assert order(shop, "--strict", "--out", shop / "list.xlsx") == 3
    printed = capsys.readouterr()
    assert "39 lines unanswered" in printed.err
    assert "s01 and 38 more" in printed.out
    assert pd.read_excel(shop / "list.xlsx", engine="calamine").order.count() == 1


def test_old_policies_and_a_missing_forecast_are_warned_of():
    history = steady()
    result, stock = epoch(history), {"tea": StockLine(60)}

    def listed(result):
        desk = Desk({"default": result}, history, LocalRunner())
        desk.look_back()
        return desk.purchase_list(stock).summary()

    assert listed(result)["warnings"] == []
    assert listed(result)["skus"][0]["forecast"] == pytest.approx([10] * 6)
    (stale,) = listed(replace(result, as_of=date(2024, 3, 1)))["warnings"]
    assert "stale: they were tuned for 2024-03-01, 80 days ago" in stale
    given = epoch(history, policy=replace(UP_TO_100, forecaster="given"))
    (missing,) = listed(replace(given, shared={"given": SharedModel(members={"given": 1})}))[
        "warnings"
    ]
    assert "give --forecast FILE" in missing
