"""Callers that hang up, and proxies that keep their connections."""

import http.client
import time
from functools import partial

import httpx
import psutil

from invevolve_services.http import tables
from tests.http.shop import SETTINGS, sales
from tests.services.fleet import PATIENCE, eventually


def never_ends(marker, body, kept):
    marker.write_text(str(psutil.Process().pid))
    time.sleep(2 * PATIENCE)


def test_a_slow_upload_holds_up_no_other_cohort_and_ends_with_its_caller(
    serve_http, tmp_path, monkeypatch
):
    port, marker = serve_http(), tmp_path / "pid"
    url, given = f"http://127.0.0.1:{port}/api/v1/cohorts", {"files": {"sales": sales()}}
    request = httpx.Request("POST", f"{url}/slow/sales", **given)
    connection = http.client.HTTPConnection("127.0.0.1", port)
    with monkeypatch.context() as patch:
        patch.setattr(tables, "sales_submission", partial(never_ends, marker))
        connection.request("POST", request.url.path, request.read(), dict(request.headers))
        reader = int(eventually(lambda: marker.exists() and marker.read_text()))
    httpx.post(f"{url}/other/sales", **given, data=SETTINGS, timeout=PATIENCE).raise_for_status()
    process = psutil.Process(reader)
    connection.close()
    process.wait(60)


def test_an_idle_connection_stays_open(serve_http):
    connection = http.client.HTTPConnection("127.0.0.1", serve_http())
    for pause in (6, 0):  # Uvicorn's own limit is five seconds
        connection.request("GET", "/api/v1/cohorts")
        assert b"cohorts" in connection.getresponse().read()
        time.sleep(pause)
