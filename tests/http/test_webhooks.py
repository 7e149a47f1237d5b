"""Delivery, on both databases."""

import base64
import json
import threading
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

from invevolve.errors import InputError
from invevolve_services.cohorts.record import Entry
from invevolve_services.store import cohorts, schema
from invevolve_services.store.database import Database, database_url
from invevolve_services.webhooks import outbox
from invevolve_services.webhooks.hooks import read_hooks
from invevolve_services.webhooks.sender import Sender
from tests.http.receiver import receiver
from tests.services.fleet import eventually

SECRET = base64.b64encode(b"a secret of twenty-four bytes").decode()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    url = request.param == "postgresql" and request.getfixturevalue("postgres").new_database()
    database = Database(database_url(url, tmp_path))
    with database.write() as connection:
        schema.metadata.create_all(connection)
    yield database
    database.close()


@pytest.fixture
def send(database):
    with ExitStack() as stack:

        def send(*lines):
            hooks = read_hooks("\n".join(line.format(SECRET) for line in lines), "hooks")
            sender = Sender(database, hooks, pace=0.02)
            sender.start()
            stack.callback(sender.stop)
            return sender

        yield send


def record(database, cohort, action, detail=""):
    database.change(cohorts.record, cohort, Entry("test", action, "", detail))


def details(requests):
    return [json.loads(request.body)["data"]["detail"] for request in requests]


def states(database):
    with database.read() as connection:
        return sorted(connection.scalars(sa.select(schema.deliveries.c.state)))


def test_a_failure_is_retried_under_the_same_id_even_after_a_restart(database, send):
    statuses = iter([500, 302, 200])
    with receiver(lambda _: (next(statuses), b"")) as (url, requests):
        first = send(url + " {}")
        record(database, "dairy", "rollback")
        eventually(lambda: requests)
        first.stop()
        send(url + " {}")
        eventually(lambda: states(database) == ["delivered"])
    assert len(requests) == 3 and len({r.headers["webhook-id"] for r in requests}) == 1


def test_two_replicas_send_each_wanted_event_once(database, send):
    record(database, "dairy", "rollback", "before the hook")
    with receiver(lambda _: (200, b"")) as (url, requests):
        for _ in range(2):
            send(url + " {} events=cohort.rolled_back cohorts=dai*")
        for cohort, action in (("bread", "rollback"), ("dairy", "deployed"), ("dairy", "pause")):
            record(database, cohort, action, "unwanted")
        with database.write() as connection:
            for action in ("rollback", "import"):
                cohorts.record(connection, "dairy copy", Entry("test", action, "", "unwanted"))
        for number in range(10):
            record(database, "dairy", "rollback", str(number))
        eventually(lambda: states(database).count("delivered") == 10)
    assert sorted(details(requests)) == list("0123456789")


def test_a_receiver_that_hangs_holds_up_no_write_and_no_other_hook(database, send):
    entered, released = threading.Event(), threading.Event()

    def hang(_):
        entered.set()
        released.wait(300)
        return 200, b""

    with receiver(hang) as (slow, stuck), receiver(lambda _: (200, b"")) as (quick, requests):
        send(slow + " {}", quick + " {}")
        record(database, "dairy", "deployed", "first")
        assert entered.wait(300)
        record(database, "dairy", "deployed", "second")
        eventually(lambda: len(requests) == 2)
        assert not stuck
        released.set()
        eventually(lambda: states(database) == ["delivered"] * 4)


def test_an_event_is_given_up_in_the_end(database, send, monkeypatch):
    def refuse(_):
        monkeypatch.setattr(outbox, "KEPT_SECONDS", 0.05)
        return 500, b""

    with receiver(refuse) as (url, requests):
        send(url + " {}")
        record(database, "dairy", "refused")
        eventually(lambda: states(database) == ["abandoned"])
    assert len(requests) == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("https://erp.example/hunter2", "must read URL SECRET"),
        ("https://erp.example/hunter2 hunter2", "must be in base64"),
        ("http://erp.example/hunter2 {}", "must be https://"),
        ("https://erp.example/hunter2 {} events=deploy", "each event must be one of"),
        ("https://erp.example/hunter2 {} cohort=dairy", "must read URL SECRET"),
        ("https://erp.example/hunter2 {} cohorts=*a", "each cohort must be"),
    ],
)
def test_a_wrong_line_is_named_and_not_repeated(line, message):
    with pytest.raises(InputError, match=f"^hooks, line 2: .*{message}") as caught:
        read_hooks(f"# purchasing\n{line.format(SECRET)}", "hooks")
    assert "hunter2" not in str(caught.value)
