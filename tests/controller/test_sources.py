import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from invevolve.errors import InputError
from invevolve_services.controller.pulls import Pulls, read_source
from invevolve_services.controller.sources import next_pull, open_source

DATABASE = "postgresql://erp@127.0.0.1/shop"


def opened(table, secret=None, **more):
    given = {"sales": table | ({"secretName": "erp"} if secret else {}), **more}
    return open_source(given, ["postgresql", "s3", "sqlite"], lambda _: secret)


@pytest.mark.parametrize(
    ("table", "secret", "cause"),
    [
        ({}, None, "give a url"),
        ({"url": DATABASE, "query": "sales"}, {"url": DATABASE}, "not in both"),
        ({"url": "sales.csv"}, None, "not a URL"),
        ({"url": "http://127.0.0.1/sales.csv"}, None, "http:// is not allowed"),
        ({"url": "postgresql://erp:word@127.0.0.1/shop"}, None, "belongs in a Secret"),
        ({"url": DATABASE}, None, "needs a query"),
        ({"query": "sales"}, {"url": f"{DATABASE}?passfile=passwords"}, "only parameters"),
        ({"url": "s3://feeds/sales.csv", "query": "sales"}, None, "for a database"),
        ({"url": "s3://feeds/sales.csv"}, {"AWS_WEB_IDENTITY_TOKEN_FILE": "token"}, "may have"),
    ],
)
def test_a_source_is_refused_before_it_is_read(table, secret, cause):
    with pytest.raises(InputError, match=f"source.sales: .*{cause}"):
        opened(table, secret)


@pytest.mark.parametrize("keys", [{}, {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "word"}])
def test_an_object_is_read_with_the_secrets_credentials_or_with_none(keys):
    signatures, content = [], b"When,Item,Qty\n01/02/2026,a,3\n02/02/2026,a,4\n"

    class Store(BaseHTTPRequestHandler):
        def do_GET(self):
            signatures.append(self.headers["Authorization"])
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    with HTTPServer(("127.0.0.1", 0), Store) as store:
        place = {"AWS_ENDPOINT": f"http://127.0.0.1:{store.server_port}", "AWS_ALLOW_HTTP": "true"}
        reading = {"dateColumn": "When", "dateOrder": "dmy"}
        source = opened({"url": "s3://feeds/sales.csv"}, place | keys, **reading)
        # Checked first: with neither, the library would ask the machine for its own identity.
        assert source.tables["sales"]._settings.keys() & {"SKIP_SIGNATURE", "AWS_SECRET_ACCESS_KEY"}
        threading.Thread(target=store.handle_request, daemon=True).start()
        assert read_source(source).demand.tolist() == [[3, 4]]
    assert [bool(signature) for signature in signatures] == [bool(keys)]


def test_a_source_is_read_in_a_process_that_ends_on_time(tmp_path):
    with closing(sqlite3.connect(tmp_path / "erp.db")) as connection:
        connection.execute("CREATE TABLE sales AS SELECT '2026-01-01' date, 'a' sku, 3 demand")
    endless = "WITH RECURSIVE n AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT count(*) FROM n"
    url = f"sqlite:///{tmp_path / 'erp.db'}"
    with closing(Pulls(1, 300)) as pulls:
        assert pulls.start(opened({"url": url, "query": "sales"})).result().skus == ("a",)
    with closing(Pulls(1, 0.5)) as pulls, pytest.raises(InputError, match=r"took over 0\.5 s"):
        pulls.start(opened({"url": url, "query": endless})).result()


def test_the_schedule_follows_its_time_zone():
    given = {"schedule": "30 4 * * *", "timeZone": "Europe/Berlin"}
    days = (datetime(2026, 3, day, 12, tzinfo=UTC) for day in (27, 28))
    assert [next_pull(given, day).astimezone(UTC).hour for day in days] == [3, 2]
    for wrong in ({"timeZone": "Berlin"}, {"schedule": "* * * * * *"}, {"schedule": "0 0 30 2 *"}):
        with pytest.raises(InputError, match=f"source.{next(iter(wrong))}"):
            next_pull(given | wrong, datetime.now(UTC))
