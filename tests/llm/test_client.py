import contextlib
import socket

import pytest

from invevolve.llm.budget import TokenBudget
from invevolve.llm.endpoint import Endpoint
from invevolve.llm.errors import EndpointError, ModelUnavailableError
from tests.llm.scripted_server import HANG, MODEL, Response, ScriptedServer, error, say
from tests.llm.searches import quick_client

KEY = "made-up-key-0123456789"
LISTED = Response({"data": [{"id": MODEL}]})


def ask(client):
    return client.complete([{"role": "user", "content": "Hello"}], TokenBudget(100_000))


def record_pauses(client, then=lambda: None):
    pauses = []
    client._closed.wait = lambda seconds: (pauses.append(seconds), then())
    return pauses


@pytest.fixture
def reserved_port():
    """Ours, so that nothing else answers on it, but not listening."""
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_pauses_grow_and_attempts_are_bounded():
    with ScriptedServer([error(500)]) as server, quick_client(server.url, first_delay=1) as client:
        pauses = record_pauses(client)
        with pytest.raises(ModelUnavailableError, match="HTTP 500: scripted failure"):
            ask(client)
    assert len(server.requests) == 6 and len(pauses) == 5
    assert all(2**n <= pause <= 1.25 * 2**n for n, pause in enumerate(pauses))


def test_retry_after_is_honoured_up_to_a_minute():
    script = [error(429, retry_after=wait) for wait in (7, 9999, "nan", "soon")]
    with ScriptedServer([*script, say("hi")]) as server, quick_client(server.url) as client:
        pauses = record_pauses(client)
        assert ask(client).text == "hi"
    assert pauses[:2] == [7, 60] and max(pauses[2:]) < 1


def test_time_outs_are_tried_three_times():
    with ScriptedServer([HANG]) as server, quick_client(server.url, timeout=0.1) as client:
        pauses = record_pauses(client)
        with pytest.raises(ModelUnavailableError, match=r"no answer within 0\.1 s"):
            ask(client)
    assert len(pauses) == 2


def test_a_cold_start_outlasts_the_usual_attempts():
    listing = [*[error(503, "loading")] * 12, LISTED]
    with ScriptedServer([say("hi")], listing=listing) as server, quick_client(server.url) as client:
        pauses = record_pauses(client)
        client.check()
    assert len(pauses) == 12 and not server.requests


def test_a_cold_start_is_bounded():
    server = ScriptedServer([say("hi")], listing=[error(503, "loading")])
    with server, quick_client(server.url, cold_start=0.05) as client:
        record_pauses(client)
        with pytest.raises(ModelUnavailableError, match="loading"):
            client.check()


def test_a_closed_port_is_waited_for_only_on_request(reserved_port):
    url = f"http://127.0.0.1:{reserved_port}/v1"
    with quick_client(url) as client:
        pauses = record_pauses(client)
        with pytest.raises(EndpointError, match=r"cannot connect.*check the URL"):
            client.check()
    assert not pauses
    with contextlib.ExitStack() as stack, quick_client(url, wait_for_port=True) as client:
        start = lambda: stack.enter_context(ScriptedServer([say("hi")], port=reserved_port))  # noqa: E731
        pauses = record_pauses(client, then=start)
        client.check()
        assert len(pauses) == 1 and ask(client).text == "hi"


@pytest.mark.parametrize(
    ("path", "model", "key", "cause"),
    [
        ("/v2", MODEL, KEY, "HTTP 404.*ends in /v1"),
        ("/v1", "other", KEY, "does not list 'other', but scripted"),
        ("/v1", MODEL, "", "HTTP 401.*set the key"),
        ("/v1", MODEL, KEY + "-old", r"HTTP 401.*Bearer \[key\].*check the key"),
    ],
)
def test_a_wrong_setting_fails_at_once_with_its_cause(path, model, key, cause):
    with ScriptedServer([say("hi")], key=KEY) as server:
        client = quick_client(server.url.replace("/v1", path), model, key=key)
        pauses = record_pauses(client)
        with client, pytest.raises(EndpointError, match=cause) as caught:
            client.check()
    assert not pauses and KEY not in str(caught.value)


def test_a_web_page_is_not_taken_for_an_api():
    page = Response(b"<html>Welcome</html>", headers={"Content-Type": "text/html"})
    server = ScriptedServer([page], listing=[page])
    with server, quick_client(server.url) as client, pytest.raises(EndpointError, match="web page"):
        client.check()


def test_a_server_without_a_model_list_is_accepted():
    server = ScriptedServer([say("OK")], listing=[error(404)])
    with server, quick_client(server.url + "/chat/completions/") as client:
        client.check()
    assert [body["max_tokens"] for body in server.requests] == [16]


def test_a_spent_quota_is_not_retried():
    quota = Response({"error": {"message": "Pay up", "code": "insufficient_quota"}}, 429)
    with ScriptedServer([say("hi"), quota]) as server, quick_client(server.url) as client:
        ask(client)
        with pytest.raises(ModelUnavailableError, match="Pay up"):
            ask(client)
    assert len(server.requests) == 2


def test_fields_that_a_server_turns_down_are_left_out():
    def fussy(body):
        if "max_tokens" in body:
            return error(400, "Unsupported parameter: use 'max_completion_tokens' instead.")
        return error(400, "'temperature' is not supported") if "temperature" in body else say("hi")

    with ScriptedServer([fussy]) as server, quick_client(server.url) as client:
        assert [ask(client).text, ask(client).text] == ["hi", "hi"]
    assert len(server.requests) == 4 and server.requests[-1]["max_completion_tokens"] == 8192


def test_a_small_context_shortens_the_reply():
    with ScriptedServer([say("hi")], context=2000) as server, quick_client(server.url) as client:
        client.check()
        ask(client)
    assert server.requests[0]["max_tokens"] == 800


def test_the_key_reaches_no_log_and_no_reply(caplog):
    caplog.set_level("DEBUG")
    server = ScriptedServer([error(500, f"bad {KEY}"), say(f"# {KEY}")], key=KEY)
    with server, quick_client(server.url, key=KEY + "\n") as client:
        assert ask(client).text == "# [key]"
    assert "bad [key]" in caplog.text and KEY not in caplog.text + repr(client.endpoint)


@pytest.mark.parametrize(
    "url",
    [
        "localhost:8000",
        "ftp://localhost",
        "http://",
        "http://localhost:x",
        f"http://a:{KEY}@localhost",
    ],
)
def test_an_unusable_url_is_refused_without_being_repeated(url):
    with pytest.raises(EndpointError, match="the model's URL") as caught:
        Endpoint(url, MODEL)
    assert KEY not in str(caught.value)


def test_tokens_are_estimated_when_a_server_reports_none():
    budget, reply = (
        TokenBudget(100_000),
        Response({"choices": [{"message": {"content": "x" * 900}}]}),
    )
    with ScriptedServer([reply]) as server, quick_client(server.url) as client:
        client.complete([{"role": "user", "content": "y" * 900}], budget)
    assert 450 <= budget.spent <= 1200
