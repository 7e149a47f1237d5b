"""What the server refuses before any handler runs."""

import gzip
import ssl

import httpx
import pytest

from invevolve.errors import InputError
from invevolve_services.http import bodies, tables
from invevolve_services.http.server import HttpServer
from invevolve_services.rpc.access import Access
from tests.services.certificates import Authority


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),
        ({"Host": "[::1]:8080"}, 200),
        ({"Host": "orders.example", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "https://orders.example"}, 200),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_other_origins_and_names_are_refused(serve_http, headers, status):
    port = serve_http(public_url="https://orders.example")
    answer = httpx.get(f"http://127.0.0.1:{port}/api/v1/cohorts", headers=headers, verify=False)
    assert answer.status_code == status
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
    assert "Access-Control-Allow-Origin" not in answer.headers


def test_only_loopback_goes_without_tls_and_credentials():
    with pytest.raises(InputError, match="needs --tls-cert"):
        HttpServer(None, Access()).listen("192.0.2.1", 0)


def test_a_client_certificate_is_required_and_names_the_caller(serve_http, tmp_path):
    authority = Authority(tmp_path / "authority")
    port = serve_http(Access(*authority.issue("server"), client_ca=authority.file))
    url = f"https://127.0.0.1:{port}/api/v1/caller"
    with pytest.raises(httpx.TransportError):
        httpx.get(url, verify=ssl.create_default_context(cafile=authority.file))
    context = ssl.create_default_context(cafile=authority.file)
    context.load_cert_chain(*authority.issue("planner"))
    assert httpx.get(url, verify=context).json()["name"] == "planner"


def test_an_upload_of_no_stated_length_is_cut_off(serve_http, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_UPLOAD_BYTES", 1000)
    part = b'--x\r\nContent-Disposition: form-data; name="sales"; filename="a"\r\n\r\n'
    answer = httpx.post(
        f"http://127.0.0.1:{serve_http()}/api/v1/inspect",
        content=iter([part, b"a" * 2000]),
        headers={"Content-Type": "multipart/form-data; boundary=x"},
    )
    assert answer.status_code == 413


def test_a_reader_that_outgrows_its_memory_harms_nothing_else():
    with pytest.raises(InputError, match="could not be read in"):
        tables.run_apart(bytearray, 2 * tables.MAX_READING_BYTES)
    assert tables.run_apart(gzip.decompress, gzip.compress(b"fine")) == b"fine"
