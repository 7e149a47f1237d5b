"""The API of a real server, used as an ERP would use it."""

import io
import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path
from urllib.parse import quote, urlsplit

import jsonschema
import pandas as pd
import pytest
from standardwebhooks import Webhook

from invevolve.options import CohortOptions
from invevolve.tables import read_stock
from invevolve_services.client import Client, Credentials
from invevolve_services.http.routes import all_routes
from invevolve_services.limits import MAX_UPLOAD_BYTES
from invevolve_services.v1 import scheduler_pb2 as pb
from tests.http.shop import ODD_SKU, SETTINGS, TOKENS, sales, stock
from tests.services.fleet import eventually

NAME = "a/b 100%"
COHORT = f"/cohorts/{quote(NAME, safe='')}"
STOCK = {"stock": ("stock.csv", stock())}


@pytest.fixture(scope="module")
def epoch(shop):
    """Approved, after its orders were compared with the reference's."""
    epoch = shop.evolve(quote(NAME, safe=""), mode="approval", gate="none")
    at = f"{COHORT}/epochs/{epoch['id']}"
    epoch["review"] = shop.api.get(f"{at}/review").json()
    epoch["compared"] = shop.client("view").post(f"{at}/compare-orders", files=STOCK).json()
    epoch["before"] = shop.api.post(f"{COHORT}/orders", files=STOCK).json()["orders"]
    epoch["on_record"] = shop.api.post(f"{at}/compare-orders").json()
    shop.api.post(f"{COHORT}/approve", json={"epoch_id": epoch["id"]}).raise_for_status()
    return epoch


def quantities(orders):
    return {order["sku"]: order["quantity"] for order in orders}


def test_every_rpc_has_a_route_and_every_option_a_field():
    routes = all_routes()
    service = pb.DESCRIPTOR.services_by_name["SchedulerService"]
    assert {rpc.name for rpc in service.methods} <= {route.rpc for route in routes}
    assert len({(route.method, route.path) for route in routes}) == len(routes)
    (submit,) = (route for route in routes if route.name == "Submit")
    assert set(CohortOptions.model_fields) <= set(submit.fields)


def test_orders_are_those_of_grpc_in_every_format(shop, epoch, tmp_path):
    (tmp_path / "stock.csv").write_text(stock())
    lines = read_stock(tmp_path / "stock.csv")
    with Client(shop.process.address, Credentials(token=TOKENS["administer"])) as client:
        expected = {order.sku: order.quantity for order in client.orders(NAME, lines).orders}
    assert sum(expected.values()) > 0

    def orders(**request):
        return shop.api.post(f"{COHORT}/orders", **request).raise_for_status()

    as_json = [{"sku": sku, "on_hand": line.on_hand} for sku, line in lines.items()]
    assert quantities(orders(json={"stock": as_json}).json()["orders"]) == expected
    assert quantities(orders(files=STOCK).json()["orders"]) == expected
    workbook = io.BytesIO(orders(files=STOCK, params={"format": "xlsx"}).content)
    sheet = pd.read_excel(workbook, engine="calamine")
    assert dict(zip(sheet["sku"], sheet["order"], strict=True)) == expected
    text = orders(files=STOCK, params={"format": "csv"})
    table = pd.read_csv(io.BytesIO(text.content)).set_index("sku")["order"]
    assert table[f"'{ODD_SKU}"] == expected[ODD_SKU] and table.sum() == sum(expected.values())
    assert text.headers["InvEvolve-Incomplete-Lines"] == "0"


def test_open_orders_count_and_a_missing_sku_is_reported(shop, epoch):
    def orders(**files):
        return shop.api.post(f"{COHORT}/orders", files=files, data={"preview": True}).json()

    plain = orders(**STOCK)
    due = f"sku,quantity,due_date\nsku00001,500,{pd.Timestamp(plain['date']) + pd.Timedelta('1D')}"
    covered = orders(stock=("stock.csv", stock(4)), open_orders=("open.csv", due))
    assert quantities(plain["orders"])["sku00001"] > quantities(covered["orders"])["sku00001"] == 0
    missing = {order["sku"]: order["error"] for order in covered["orders"] if order["error"]}
    assert "stock table" in missing["sku00004"]


def test_the_comparison_foretells_what_approval_changes(shop, epoch):
    before, compared = quantities(epoch["before"]), epoch["compared"]
    after = quantities(shop.api.post(f"{COHORT}/orders", files=STOCK).json()["orders"])
    changed = {sku: (before[sku], after[sku]) for sku in after if before[sku] != after[sku]}
    assert changed and changed == {
        line["live"]["sku"]: (line["live"]["quantity"], line["candidate"]["quantity"])
        for line in compared["changes"]
    }
    assert compared["candidate"]["value"] == 2.5 * sum(after.values())
    assert compared["live"]["stock_value"] == 2.5 * (sum(before.values()) + sum(range(5)))
    on_record = epoch["on_record"]
    assert (on_record["stock_source"], on_record["changes"]) == ("recorded", compared["changes"])


def test_the_review_sets_each_policy_beside_the_live_one(shop, epoch):
    changes = epoch["review"]["changes"]
    assert sum(change["skus"] for change in changes) == 5
    assert {line[0] for line in changes[0]["diff"]} == {" ", "+", "-"}
    assert changes[0]["live"]["proposer"] == "baseline"
    now_live = shop.api.get(f"{COHORT}/epochs/{epoch['id']}/review").json()["changes"]
    assert all(change["live"] == change["candidate"] for change in now_live)


def test_a_series_runs_from_the_sales_into_the_forecast(shop, epoch):
    points = shop.api.get(f"{COHORT}/skus/{quote(ODD_SKU, safe='')}/series").json()["points"]
    sold = pd.read_csv(io.BytesIO(sales())).dropna().query("sku == @ODD_SKU")
    past = {point["date"]: point["demand"] for point in points if point["demand"] is not None}
    assert past and past.items() <= dict(zip(sold["date"], sold["demand"], strict=True)).items()
    future = points[len(past) :]
    assert all(point["forecast"] is None for point in points[: len(past)])
    assert future[0]["date"] == shop.api.get(COHORT).json()["cohort"]["today"]
    assert all(0.3 < point["forecast"] / sold["demand"].mean() < 4 for point in future)


def test_answers_follow_the_description(shop, epoch):
    shop.api.patch(f"{COHORT}/settings", json={"tuner": ""}).raise_for_status()
    description = shop.client().get("/openapi.json").json()
    names = {"cohort": NAME, "sku": ODD_SKU, "epoch_id": epoch["id"]}
    for path, operations in description["paths"].items():
        content = operations.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        if "application/json" in content:
            at = path.format_map({key: quote(name, safe="") for key, name in names.items()})
            answer = shop.api.get(at.removeprefix("/api/v1")).raise_for_status()
            schema = content["application/json"]["schema"]
            jsonschema.validate(answer.json(), {**schema, "components": description["components"]})


def test_troubles_count_the_latest_orders_of_the_cohorts_in_scope(shop, epoch):
    unknown = {"stock": [{"sku": "unknown", "on_hand": 0}]}
    today = shop.api.post(f"{COHORT}/orders", json=unknown).json()["date"]
    trouble = shop.api.get("/troubles").json()["cohorts"][NAME]
    assert (trouble["unanswered"], trouble["date"]) == (1, today)
    assert NAME not in shop.client("dairy").get("/troubles").json()["cohorts"]


def test_lists_are_paged(shop, epoch):
    shop.submit("zebra", sales(), **SETTINGS).raise_for_status()
    names, token = [], ""
    while not names or token:
        page = shop.api.get("/cohorts", params={"page_size": 1, "page_token": token}).json()
        (cohort,), token = page["cohorts"], page["next_page_token"]
        names.append(cohort["name"])
    assert names == [cohort["name"] for cohort in shop.api.get("/cohorts").json()["cohorts"]]
    assert {NAME, "zebra"} <= set(names)


def test_a_repeated_request_acts_once_and_the_log_names_its_caller(shop, epoch):
    def call(verb, key):
        headers = {"Idempotency-Key": key}
        return shop.api.post(f"{COHORT}/{verb}", headers=headers).raise_for_status().json()

    assert call("pause", "one")["cohort"]["paused"]
    call("resume", "two")
    assert call("pause", "one")["cohort"]["paused"]
    assert not shop.api.get(COHORT).json()["cohort"]["paused"]
    entries = shop.api.get(f"{COHORT}/audit").json()["entries"]
    assert [e["actor"] for e in entries if e["action"] == "pause"] == ["administer"]


def test_every_route_wants_a_token_within_its_scope(shop, epoch):
    stranger, outsider, viewer = (shop.client(name) for name in (None, "dairy", "view"))
    for route in all_routes():
        at = route.path.replace("/cohorts/{cohort}", COHORT).format(sku="x", epoch_id=epoch["id"])
        assert stranger.request(route.method, at).status_code == 401, at
        if "cohort" in route.path_fields:
            assert outsider.request(route.method, at).status_code == 403, at
        if route.name in ("InspectStock", "GetPlan"):
            assert viewer.post(at, files=STOCK).status_code == 200
        elif route.method != "GET" and route.rpc != "CompareOrders":
            files = STOCK if route.rpc == "GetOrders" else None
            assert viewer.request(route.method, at, files=files).status_code == 403, at
    assert outsider.get("/cohorts").json()["cohorts"] == []
    assert shop.client("feed").post(f"{COHORT}/rollback").status_code == 403


def test_a_cohort_goes_out_and_comes_back(shop, epoch):
    exported = shop.api.get(f"{COHORT}/export").raise_for_status().content
    shop.api.post("/cohorts/copy/import", files={"file": ("a.zip", exported)}).raise_for_status()
    copy, original = (
        quantities(shop.api.post(f"{at}/orders", files=STOCK).json()["orders"])
        for at in ("/cohorts/copy", COHORT)
    )
    assert copy == original


@pytest.mark.parametrize(
    ("method", "at", "request_", "status", "message"),
    [
        ("PATCH", "/settings", {"json": {"lead_tme": 3}}, 400, "'lead_tme': there is no such"),
        ("PATCH", "/settings", {"json": {"lead_time": 2.5}}, 400, "lead_time must be a whole"),
        ("PATCH", "/settings", {"json": {"lead_time": True}}, 400, "lead_time must be a number"),
        ("PATCH", "/settings", {"json": {"reference": "/etc/passwd"}}, 400, "reference must be"),
        ("PATCH", "/settings", {"data": {"lead_time": 3}}, 415, "must be application/json"),
        ("PATCH", "/settings", {"params": {"lead_time": 3}}, 400, "fields go in the body"),
        ("POST", "/pause", {"json": {"verb": "rollback"}}, 400, "'verb': there is no such"),
        ("POST", "/pause", {"json": {"cohort": "dairy"}}, 400, "'cohort': there is no such"),
        ("POST", "/approve", {}, 409, "await"),
        ("POST", "/orders", {"json": {"stock": [{"sku": "a"}]}}, 400, "stock[0].on_hand: is miss"),
        ("POST", "/orders", {"json": {"stock": [{"on_hand": "1"}]}}, 400, "stock[0].on_hand: must"),
        ("POST", "/orders", {"files": STOCK, "data": {"date": "2020-01-01"}}, 409, "date: "),
        ("POST", "/orders", {"files": STOCK, "params": {"format": "pdf"}}, 400, "format: must"),
        ("POST", "/sales", {}, 400, "sales: the file is missing"),
        (
            "POST",
            "/sales",
            {"files": {"sales": ("march.csv", "date,sku,demand\n2024-03-01,a,4\nsoon,a,5")}},
            400,
            "march.csv, row 3",
        ),
        ("GET", "/skus/none", {}, 404, "sku: "),
        ("GET", "/epochs/none/review", {}, 404, "epoch_id: "),
        ("GET", "/nothing", {}, 404, "path: not found"),
    ],
)
def test_errors_name_the_field_or_the_row(shop, epoch, method, at, request_, status, message):
    answer = shop.api.request(method, COHORT + at, **request_)
    assert answer.status_code == status and message in answer.json()["message"], answer.text


@pytest.mark.parametrize("name", ["sales", "items"])
def test_a_caller_cannot_name_a_source(shop, tmp_path, name):
    (tmp_path / "sales.csv").write_bytes(sales())
    for source in (str(tmp_path / "sales.csv"), f"sqlite:///{tmp_path}/erp.db#sales"):
        files = {"sales": ("sales.csv", sales()), name: (None, source)}
        answer = shop.api.post("/inspect", files=files)
        assert answer.json()["message"].startswith(f"{name}: must be an uploaded file")


@pytest.mark.parametrize(("token", "status"), [(TOKENS["administer"], b"413"), ("none", b"401")])
def test_an_oversized_upload_is_refused_before_it_is_sent(shop, token, status):
    address = urlsplit(shop.url)
    head = (
        f"POST /api/v1/cohorts/big/sales HTTP/1.1\r\nHost: {address.netloc}\r\n"
        f"Authorization: Bearer {token}\r\nContent-Type: multipart/form-data; boundary=x\r\n"
        f"Content-Length: {MAX_UPLOAD_BYTES + 1}\r\n\r\n"
    )
    with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).split()[1] == status


@pytest.mark.skipif(not (shutil.which("jq") or os.environ.get("CI")), reason="jq is missing")
def test_the_manuals_day_with_curl(shop, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "console.md").read_text()
    (script,) = re.findall(r"```sh\n(api\(\).*?)```", manual, re.S)
    (tmp_path / "history.csv").write_bytes(sales(0, 60))
    (tmp_path / "yesterday.csv").write_bytes(sales(60, 61))
    (tmp_path / "stock.csv").write_text(stock())
    (tmp_path / "open.csv").write_text("sku,quantity,due_date\nsku00001,5,2024-03-03\n")
    given = {"API": f"{shop.url}api/v1", "TOKEN": TOKENS["administer"], "TODAY": "2024-03-02"}
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(
        command, cwd=tmp_path, env={"PATH": os.environ["PATH"], **given}, capture_output=True
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    sheet = pd.read_excel(tmp_path / "orders.xlsx", engine="calamine")
    assert len(sheet) == done.stdout.count(b'"quantity"') == 5 and sheet["order"].sum() > 0


def test_webhooks_announce_the_four_events_with_a_signature(shop):
    epoch = shop.evolve("hooked", mode="approval", rounds=0)
    for verb in ("approve", "rollback"):
        shop.api.post(f"/cohorts/hooked/{verb}", json={"reason": verb}).raise_for_status()
    refused = shop.submit("hooked", "date,sku,demand\n2024-09-01,sku00001,4\n")
    assert refused.status_code == 409

    def heard():
        requests = [r for r in shop.events if json.loads(r.body)["data"]["cohort"] == "hooked"]
        return len(requests) >= 4 and requests

    events = [Webhook(shop.secret).verify(r.body, dict(r.headers)) for r in eventually(heard)]
    assert [event["type"] for event in events] == [
        "epoch.awaiting_approval",
        "epoch.deployed",
        "cohort.rolled_back",
        "feed.refused",
    ]
    assert events[0]["data"]["url"] == f"{shop.url}#/cohorts/hooked/epochs/{epoch['id']}"
    assert shop.secret not in json.dumps(shop.process.log())


def test_an_unreadable_table_is_logged_as_bad_input(shop):
    answer = shop.api.post("/inspect", files={"sales": ("odd.csv", "colour,shape\nred,round\n")})
    assert answer.status_code == 400 and "tables" in answer.json()
    readings = [line for line in shop.process.log() if line["message"] == "ReadSales"]
    assert readings[-1]["code"] == "INVALID_ARGUMENT"
