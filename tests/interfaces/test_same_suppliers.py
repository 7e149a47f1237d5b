"""Purchase orders and plans are the same on a laptop and in the services."""

import io
import json

import pandas as pd
import pytest

from invevolve.deployment import folder
from invevolve.tables import read_sales, read_stock
from invevolve_cli.main import main
from invevolve_services import client
from invevolve_services.http.tables import catalogue_of
from invevolve_services.wire.plain import plain
from tests.http.shop import TOKENS
from tests.interfaces.test_same_line import Interfaces, flags
from tests.suppliers.worlds import SEARCH, options_of, stock_of, world_with

WORLD = world_with()
SATURDAY = next(day for day in range(120, 127) if WORLD.truth.date_of(day).weekday() == 5)
MONDAY = WORLD.truth.date_of(SATURDAY + 2)


def sales(promoted=False):
    """Of a shop that closes at weekends, and sells three times as much in a promotion."""
    rows = WORLD.sales(SATURDAY + 14)[["date", "sku", "demand"]].dropna()
    day = (pd.to_datetime(rows.date) - pd.Timestamp(WORLD.truth.start)).dt.days
    is_past, is_open = day < SATURDAY, pd.to_datetime(rows.date).dt.day_of_week < 5
    promo = (is_past & (day % 20 < 4)) | (~is_past & promoted)
    rows = rows.assign(promo=1 * promo, demand=(rows.demand * (1 + 2 * promo) * is_open))
    return rows.assign(demand=rows.demand.where(is_past)), day


@pytest.fixture(scope="module")
def evolved(shop, tmp_path_factory):
    given = options_of(WORLD)
    terms = {name: given[name] for name in ("lead_time", "holding_cost", "lost_sale_cost")}
    options = terms | SEARCH | {"known_ahead": "promo"}
    asked = Interfaces(shop, tmp_path_factory.mktemp("joint"), None, given["items"], options)
    asked.suppliers = given["suppliers"]
    asked.evolve(sales()[0])
    return asked


@pytest.fixture
def asked(evolved, capsys, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_TOKEN", TOKENS["administer"])
    evolved.capsys = capsys
    return evolved


def stock_file(asked):
    """One supplier has plenty. One lot expires on Sunday."""
    stock = stock_of(WORLD, 1)
    stock.loc[0, "expires_on"] = str(WORLD.truth.date_of(SATURDAY + 1))
    stock.loc[asked.items.supplier == "supplier 1", "on_hand"] *= 25
    stock.to_csv(path := asked.folder / "stock.csv", index=False)
    return stock, path


def printed(asked, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(asked.capsys.readouterr().out)


def local(asked, command, stock, **changes):
    tables = {name: asked.folder / f"{name}.csv" for name in ("sales", *asked.tables)} | changes
    return printed(
        asked, command, asked.folder / "out", tables.pop("sales"), "--stock", stock, *flags(tables)
    )


def fetched(asked, command, stock, **changes):
    where = "--server", asked.address, "--cohort", asked.name
    return printed(asked, command, *where, "--stock", stock, *flags(changes))


def test_the_certificate_has_the_same_costs(asked):
    at = f"/cohorts/{asked.name}/epochs/{asked.epoch}/review"
    served = asked.shop.api.get(at).json()["certificate"]
    (own,) = folder.load(asked.folder / "out")["default"].certificates
    assert served["reference_cost"] == pytest.approx(own.reference_cost)
    assert served["best"]["average_stock"] == pytest.approx(own.best.average_stock)


def test_mondays_lines_and_purchase_orders_are_the_same(asked):
    stock, path = stock_file(asked)
    at, files = f"/cohorts/{asked.name}/orders", {"stock": path.read_bytes()}
    own = local(asked, "order", path)
    assert own["date"] == str(MONDAY) and own["skus"][0]["on_hand"] == 0
    assert {bool(order["lines"]) for order in own["purchase_orders"]} == {True, False}
    assert any(order["freight"] for order in own["purchase_orders"])
    by_http = asked.shop.api.post(at, files=files).json()
    for answer in (fetched(asked, "fetch-orders", path), by_http):
        assert answer["purchase_orders"] == own["purchase_orders"]
        assert [o["note"] for o in answer["orders"]] == [line["reason"] for line in own["skus"]]
    lines = asked.agreed_lines(stock.drop(columns="expires_on")[:-1], alone=[])
    assert any(line["top_up"] for line in lines.values())


def test_the_stock_is_read_for_monday(asked):
    uploaded = catalogue_of(read_sales(sales()[0]), "")
    assert asked.client.catalogue(asked.name).start == uploaded.start == MONDAY


@pytest.mark.parametrize("size", [2, 4])
def test_batches_keep_a_supplier_whole(asked, monkeypatch, size):
    stock = read_stock(stock_of(WORLD, 1))
    whole = asked.client.orders(asked.name, stock, preview=True)
    monkeypatch.setattr(client, "MAX_ORDER_LINES", size)
    batched = asked.client.orders(asked.name, stock, preview=True)
    assert plain(batched) | {"list_ids": None} == plain(whole) | {"list_ids": None}
    assert len(asked.client.orders(asked.name, stock, seen=batched.list_ids).record_ids) >= 4


@pytest.mark.parametrize("change", ["nothing", "terms", "suppliers", "plans"])
def test_a_plan_is_the_same_and_changes_nothing(asked, change, tmp_path):
    (_, path), (promoted, day) = stock_file(asked), sales(promoted=True)
    dearer = asked.suppliers[["supplier"]].assign(order_cost=60)
    tables = {"sales": promoted, "plans": promoted[day >= SATURDAY - 1], "suppliers": dearer}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    terms = {"periods": 10} | ({"lead_time": 4, "pack_size": 6} if change == "terms" else {})
    sent = {change: tmp_path / f"{change}.csv"} if change in tables else {}
    instead = {"sales": tmp_path / "sales.csv"} if change == "plans" else sent

    def state():
        return fetched(asked, "fetch-plan", path, periods=10), [
            list(read(asked.name)) for read in (asked.client.audit, asked.client.order_records)
        ]

    before, own = state(), local(asked, "plan", path, **terms, **instead)
    served = fetched(asked, "fetch-plan", path, **terms, **sent)
    assert served | {"warnings": []} == own | {"warnings": []}
    assert (own["totals"] == before[0]["totals"]) == (change == "nothing")
    files = {name: file.read_bytes() for name, file in (sent | {"stock": path}).items()}
    at, viewer = f"/cohorts/{asked.name}/plan", asked.shop.client("view")
    answer = viewer.post(at, files=files, data=terms).json()
    assert answer["spend"] == own["spend"] and answer["dates"][0] == str(MONDAY)
    assert answer["figures"]["on_hand"] == [row["on_hand"] for row in own["rows"]]
    table = pd.read_csv(
        io.BytesIO(viewer.post(f"{at}?format=csv", files=files, data=terms).content)
    )
    assert table.to_dict("records") == own["rows"]
    assert state() == before


def test_plans_without_sales_are_refused_with_what_they_need(asked):
    files = {"stock": stock_file(asked)[1].read_bytes(), "plans": b"date,sku,promo\n2024-05-06,a,1"}
    refusal = asked.shop.api.post(f"/cohorts/{asked.name}/plan", files=files).json()
    assert refusal["message"].startswith("plans: needs the last period's sales")
