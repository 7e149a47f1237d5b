"""`invevolve serve` with no set-up, and the commands that talk to it."""

import json
import signal
from dataclasses import replace

import pytest

from invevolve_cli import service_options
from invevolve_cli.main import main
from tests.cohorts import items_of, with_rota
from tests.llm.scripted_server import MODEL, ScriptedServer, bash, submit
from tests.llm.searches import ROTA
from tests.services import samples
from tests.services.desk import NAME, decided
from tests.services.fleet import Process, eventually
from tests.services.postgres import free_port

COSTS = ["--lead-time", 5, "--holding-cost", 1, "--lost-sale-cost", 10]
COSTS += ["--known-ahead", ",".join(samples.KNOWN_AHEAD)]


@pytest.fixture
def invevolve(capsys):
    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status, capsys.readouterr().err
        out, error = capsys.readouterr()
        return error if status else json.loads(out) if "--json" in arguments else out

    return run


@pytest.fixture
def serve(tmp_path, monkeypatch):
    started = []

    def serve(*arguments):
        started.append(Process(tmp_path, arguments))
        monkeypatch.setenv("INVEVOLVE_SERVER", started[-1].address)
        return started[-1].ready()

    yield serve
    for process in started:
        process.kill()


def write_sales(path, start, stop):
    rows = with_rota(samples.table())
    rows[rows["date"].dt.day_of_year.between(start + 1, stop)].to_csv(path, index=False)
    return path


def test_a_laptop_session_with_an_agent(invevolve, serve, tmp_path):
    with ScriptedServer([bash("ls"), submit(ROTA)]) as model:
        server = serve("--llm-url", model.url, "--llm-model", MODEL, "--agent")
        sales, cohort = write_sales(tmp_path / "sales.csv", 0, 200), ["--cohort", "dairy"]
        search = ["--rounds", 1, "--gate", "none", "--every", 0, "--drift", 0]
        done = invevolve("submit", sales, *COSTS, *search, *cohort, "--wait", "--json")
    assert "problem_description.md" in model.requests[1]["messages"][-1]["content"]
    assert server.metric("invevolve_tokens_total") == done["epoch"]["summary"]["tokens"] > 0

    status = invevolve("status", *cohort, "--json")
    assert [(e["id"], e["state"]) for e in status["epochs"]] == [(done["epoch_id"], "succeeded")]
    assert [sku["policy_name"] for sku in status["skus"]] == ["Follow the rota"] * 8
    sku = status["skus"][0]["sku"]
    assert "def get_order_quantity" in invevolve("status", *cohort, "--sku", sku)
    (tmp_path / "stock.csv").write_text(f"sku,on_hand\n{sku},0\n")
    fetch = ["fetch-orders", *cohort, "--stock", tmp_path / "stock.csv"]
    order, *uncounted = invevolve(*fetch, "--json")["orders"]
    assert len(uncounted) == 7 and all("stock table" in each["error"] for each in uncounted)
    invevolve(*fetch, "--strict", status=3)
    assert order["quantity"] > 0 and order["status"] == "uncertified"
    (tmp_path / "open.csv").write_text(f"sku,quantity,due_date\n{sku},900,\ntypo,1,\n")
    (tmp_path / "more.csv").write_text(f"sku,on_hand\n{sku},0\ntypo,0\n")
    tables = ["--stock", tmp_path / "more.csv", "--open-orders", tmp_path / "open.csv"]
    invevolve(
        "fetch-orders", *cohort, *tables, "--strict", "--out", tmp_path / "list.csv", status=3
    )
    _, *unanswered, covered = (tmp_path / "list.csv").read_text().splitlines()
    assert unanswered[0].startswith("typo,") and "900 on order without a date" in covered
    assert "Nothing new" in invevolve("submit", sales, *cohort)
    assert "paused" in invevolve("pause", *cohort, "--reason", "stocktake")
    assert "does not await approval" in invevolve("approve", *cohort, status=2)
    assert "none named 'nothing'" in invevolve("status", "--cohort", "nothing", status=2)

    assert server.stop(signal.SIGINT) == 0
    server.start().ready()
    assert "stocktake" in invevolve("audit", *cohort)
    assert invevolve(*fetch, "--json")["orders"] == [order, *uncounted]
    assert invevolve("configure", *cohort, "--every", 90, "--json")["changed"]
    assert invevolve("status", *cohort, "--json")["settings"]["lead_time"] == 5
    assert {line["level"] for line in server.log()} <= {"info", "warning"}


def test_a_losing_policy_is_rolled_back_unprompted(invevolve, serve, tmp_path):
    # It does well on the days so far, and stops ordering from the day that it is deployed.
    quitter = ROTA.replace(
        "    return expected", "    stock += 1e6 * (days >= 200)\n    return expected"
    )
    with ScriptedServer([submit(quitter)]) as model:
        server = serve("--llm-url", model.url, "--llm-model", MODEL, "--agent")
        sales, cohort = write_sales(tmp_path / "sales.csv", 0, 200), ["--cohort", "dairy"]
        search = ["--rounds", 1, "--gate", "none", "--every", 0, "--drift", 0]
        invevolve("submit", sales, *COSTS, *search, *cohort, "--wait")
    assert invevolve("status", *cohort, "--json")["skus"][0]["policy_name"] == "Follow the rota"
    invevolve("submit", write_sales(sales, 200, 249), *cohort, "--no-epoch")
    eventually(lambda: server.metric("invevolve_rollbacks_total", cause="automatic"))
    assert "rolled back: it was losing" in invevolve("status")
    assert {s["status"] for s in invevolve("status", *cohort, "--json")["skus"]} == {"reference"}


def test_a_day_of_mistakes_and_records(invevolve, lite, tmp_path, monkeypatch):
    monkeypatch.setenv("INVEVOLVE_SERVER", lite.address)
    lite.evolve(mode="approval", rollout=0.5)
    cohort, sku = ["--cohort", NAME], decided().skus[0].sku
    shown = invevolve("status", *cohort, "--sku", sku)
    assert shown.index("== In use: ") < shown.index("== Not in use, awaiting approval: ")
    assert "live on 50% of the SKUs" in invevolve("approve", *cohort)
    assert "on 75%" in invevolve("widen", *cohort, "--share", "75%")
    late = ["submit", write_sales(tmp_path / "late.csv", 240, 241), *cohort, "--no-epoch"]
    assert "give --force" in invevolve(*late, status=2)
    assert "last table refused" in invevolve("status")
    assert "submission 2" in invevolve(*late, "--force", "--reason", "closed for works")
    assert "orders for 2017-07-20" in invevolve("retract", *cohort)
    assert "retracted, forced" in invevolve("submissions", *cohort)

    assert "No results yet" in invevolve("results", *cohort)
    lite.feed(200, 207)
    assert sku in invevolve("results", *cohort)
    days = invevolve("results", *cohort, "--by-period", "--from", "2017-07-25", "--json")["results"]
    assert [day["date"] for day in days] == ["2017-07-25", "2017-07-26"]
    invevolve("configure", *cohort, "--max-order", 9, "--reason", "a strike")
    assert "Changed 1 of 1" in invevolve("override", *cohort, "--sku", sku, "--quantity", 40)
    assert lite.quantities()[0] == 9 and "overridden" in invevolve("order-log", *cohort)
    invevolve("configure", *cohort, "--reset", "max-order")
    assert lite.quantities()[0] == 40
    invevolve("override", *cohort, "--sku", sku, "--clear")

    file = tmp_path / "cohort.zip"
    invevolve("export", *cohort, "--out", file)
    assert "already exists" in invevolve("export", *cohort, "--out", file, status=2)
    assert "archived" in invevolve("archive", *cohort) and invevolve("delete", *cohort)
    assert "a strike" in invevolve("audit", *cohort) and "No cohorts" in invevolve("status")
    assert "on 75%" in invevolve("import", file, "--cohort", "dairy")


def test_fetched_orders_count_stock_in_the_unit_of_the_sales(invevolve, lite, tmp_path):
    first, second, *_ = (sales := samples.sales(0, 200)).skus
    own = items_of({first: {"sales_unit": "kg"}}, {second: {"pack_size": 6}})
    lite.finish(lite.client.submit(NAME, replace(sales, items=own), **samples.QUICK).epoch_id)
    (stock := tmp_path / "stock.csv").write_text(
        f"sku,on_hand,unit\n{first},3000,g\n{second},2,case\n"
    )
    invevolve("fetch-orders", "--cohort", NAME, "--server", lite.address, "--stock", stock)
    assert [record.stock.on_hand for record in lite.client.order_records(NAME)] == [3, 12]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["serve", "certifier", "--tls-cert", "only.crt"], "both --tls-cert and --tls-key"),
        (["serve", "certifier", "--write-token-file", "absent"], "absent: No such file"),
        (["serve", "--sandbox-address", "127.0.0.1:1"], "is for one service"),
        (["serve", "generator", "--agent"], "--agent needs --llm-url"),
        (["migrate", "--database-url", "mysql://me:hunter2@127.0.0.1/x"], "must look like"),
        (["status", "--server", "nowhere"], "HOST:PORT"),
    ],
)
def test_a_wrong_set_up_is_refused_at_once(invevolve, monkeypatch, arguments, said):
    monkeypatch.setattr("invevolve_services.logs.log_as_json", lambda *_: None)
    error = invevolve(*arguments, status=2)
    assert said in error and "hunter2" not in error


def test_migrate_can_be_repeated(invevolve, postgres, tmp_path, monkeypatch):
    monkeypatch.setattr("invevolve_services.logs.log_as_json", lambda *_: None)
    (secret := tmp_path / "url").write_text(postgres.new_database() + "\n")
    monkeypatch.setenv("INVEVOLVE_DATABASE_URL_FILE", str(secret))
    assert "revision" in invevolve("migrate") == invevolve("migrate")


def test_a_scheduler_that_is_down_is_a_failure_and_a_missing_extra_is_named(invevolve, monkeypatch):
    nobody = ["--server", f"127.0.0.1:{free_port()}", "--server-wait", 0]
    assert "UNAVAILABLE" in invevolve("status", *nobody, status=1)
    monkeypatch.setattr(service_options, "find_spec", lambda name: None)
    assert "pip install '.[services]'" in invevolve("status", *nobody, status=2)
