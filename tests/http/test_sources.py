import json
import sqlite3
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import psycopg
import pytest

from invevolve.errors import InputError
from invevolve.tables import read_sales
from invevolve_cli.main import main
from invevolve_services.sources import RemoteTable, queries
from tests.http.receiver import receiver

CSV = b"date,sku,demand\n2024-03-01,007,4\n2024-03-02,007,1.5\n"


def store_settings(endpoint):
    return {
        "AWS_ENDPOINT": endpoint,
        "AWS_ALLOW_HTTP": "true",
        "AWS_REGION": "eu-west-1",
        "AWS_ACCESS_KEY_ID": "test-id",
        "AWS_SECRET_ACCESS_KEY": "test-secret",
    }


def test_postgresql_tables_give_the_same_orders_as_files(postgres, tmp_path, capsys, monkeypatch):
    demand = np.random.default_rng(0).poisson(9, (3, 200)) + 0.125
    rows = [
        (date(2024, 1, 1) + timedelta(day), sku, float(demand[at, day]))
        for at, sku in enumerate(("007", "50% off", "thé"))
        for day in range(200)
    ]
    sales, stock, out = (str(tmp_path / name) for name in ("sales.csv", "stock.csv", "out"))
    lines = "".join(f"{day},{sku},{sold}\n" for day, sku, sold in rows)
    (tmp_path / "sales.csv").write_text(f"date,sku,demand\n{lines}")
    (tmp_path / "stock.csv").write_text("sku,on_hand\n007,3\n50% off,0\nthé,11\n")
    url = postgres.new_database()
    with psycopg.connect(url) as database:
        database.execute("CREATE TABLE sales (sold_on date, sku text, quantity numeric(9, 3))")
        database.cursor().executemany("INSERT INTO sales VALUES (%s, %s, %s)", rows)
        database.execute("CREATE TABLE stock (sku text, on_hand int)")
        database.execute("INSERT INTO stock VALUES ('007', 3), ('50% off', 0), ('thé', 11)")
    monkeypatch.setenv("STOCK", f"{url}#stock")
    query = f"{url}#SELECT sold_on::date AS date, sku, quantity FROM sales WHERE sku LIKE '%'"

    def orders(sales, stock, out):
        costs = ["--lead-time", "2", "--holding-cost", "1", "--lost-sale-cost", "9"]
        assert main(["evolve", sales, *costs, "--rounds", "0", "--out", out]) == 0
        capsys.readouterr()
        assert main(["order", out, sales, "--stock", stock, "--json"]) == 0
        return json.loads(capsys.readouterr().out)["skus"]

    from_files = orders(sales, stock, out)
    assert all(line["order"] > 0 for line in from_files)
    assert orders(query, "env:STOCK", out + "2") == from_files


def test_a_query_cannot_write(postgres):
    url = postgres.new_database()
    with psycopg.connect(url) as database:
        database.execute("CREATE SEQUENCE counter")
    with pytest.raises(InputError, match="read-only"):
        read_sales(RemoteTable(f"{url}#SELECT nextval('counter')"))


def test_a_timestamp_counts_for_the_day_that_the_database_shows(postgres):
    url = postgres.new_database() + "?options=-c%20timezone%3DAsia/Tokyo"
    query = "SELECT '2024-03-01 20:00Z'::timestamptz AS date, gen_random_uuid() AS sku, 2 AS demand"
    history = read_sales(RemoteTable(f"{url}#{query}"))
    assert (history.start, len(history.skus[0])) == (date(2024, 3, 2), 36)


def test_batches_of_different_types_are_joined(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "_BATCH_ROWS", 1)
    with closing(sqlite3.connect(tmp_path / "erp.db")) as database, database:
        database.execute("CREATE TABLE sales (date, sku, demand)")
        rows = [("2024-03-01", 7, 4), ("2024-03-01", "tea", 1.125)]
        database.executemany("INSERT INTO sales VALUES (?, ?, ?)", rows)
    history = read_sales(RemoteTable(f"sqlite:///{tmp_path}/erp.db#sales"))
    assert (history.skus, history.demand.tolist()) == (("7", "tea"), [[4], [1.125]])


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("postgresql://test:hunter2@{at}/postgres#SELECT * FROM nothing", '"nothing" does not'),
        ("postgresql://test:hunter2@{at}/postgres#SELECT 1 WHERE false", "returned no rows"),
        ("postgresql://test:hunter2@{at}/postgres#SELECT 1 AS sku", "no date column"),
        ("postgresql://test:hunter2@{at}/postgres", "add a query"),
        ("postgresql://test:hunter2@{at}/absent#sales", '"absent" does not exist'),
        ("postgresql://test@{at}/absent?password=hunter2#sales", '"absent" does not exist'),
        ("postgresql://test@{at}/absent?password=hunter2@{at}#sales", "write @ as %40"),
        ("postgresql://test:hunter2@{at}@{at}/postgres#sales", "write @ as %40"),
        ("postgresql://test:hunter2#a@{at}/postgres#sales", "write @ as %40"),
        ("mysql+pymysql://test:hunter2@{at}/shop#sales", "needs the package pymysql"),
        ("gopher://test:hunter2@{at}/shop#sales", "not a known kind"),
    ],
)
def test_errors_give_the_cause_and_never_the_password(postgres, capsys, url, message):
    assert main(["inspect", url.format(at=f"127.0.0.1:{postgres.port}")]) == 2
    error = capsys.readouterr().err
    assert message in error and "hunter2" not in error


def test_an_object_is_fetched_once_with_a_signed_request():
    with receiver(lambda _: (200, CSV)) as (endpoint, requests):
        table = RemoteTable("s3://feeds/daily/all sales.csv", ["s3"], store_settings(endpoint))
        assert read_sales(table).demand.tolist() == read_sales(table).demand.tolist() == [[4, 1.5]]
    (request,) = requests
    assert request.path == "/feeds/daily/all%20sales.csv"
    assert request.headers["Authorization"].startswith("AWS4-HMAC-SHA256 Credential=test-id/")


def test_the_command_line_configures_the_store_from_the_environment(monkeypatch, capsys):
    with receiver(lambda _: (200, CSV)) as (endpoint, _):
        for name, value in store_settings(endpoint).items():
            monkeypatch.setenv(name, value)
        assert main(["inspect", "s3://feeds/sales.csv"]) == 0, capsys.readouterr().err


@pytest.mark.parametrize(("status", "message"), [(404, "no such object"), (403, "403")])
def test_a_store_that_refuses_is_reported(status, message):
    with receiver(lambda _: (status, b"<Error>test-id</Error>")) as (endpoint, _):
        with pytest.raises(InputError, match=f"^s3://feeds/a.csv: .*{message}") as caught:
            read_sales(RemoteTable("s3://feeds/a.csv", settings=store_settings(endpoint)))
        assert "test-id" not in str(caught.value)


def test_a_signed_link_is_read_and_shown_without_its_signature():
    with receiver(lambda r: (200 if r.path.endswith("good") else 403, CSV)) as (server, _):
        assert read_sales(RemoteTable(f"{server}/a.csv?sig=good")).skus == ("007",)
        with pytest.raises(InputError, match=f"^{server}/a.csv: the server answered 403$"):
            read_sales(RemoteTable(f"{server}/a.csv?sig=expired"))


def test_only_the_allowed_kinds_are_opened(tmp_path):
    with receiver(lambda _: (200, CSV)) as (server, requests):
        for url in (f"{server}/a.csv", f"sqlite:///{tmp_path}/erp.db#sales", str(tmp_path)):
            with pytest.raises(InputError, match=r"not allowed here|must be a URL"):
                read_sales(RemoteTable(url, ["postgresql", "s3"]))
    assert not requests
