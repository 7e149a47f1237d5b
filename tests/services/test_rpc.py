"""Queues, balancing, draining, health and reflection, on a generator whose proposer can be held."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client import REGISTRY

from invevolve.errors import InputError
from invevolve.search.proposals import Proposals
from invevolve_services.errors import BusyError, ServiceError
from invevolve_services.generator import Generator, RemoteProposer
from invevolve_services.rpc import replicas
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.rpc.server import Server
from invevolve_services.v1.generator_pb2_grpc import GeneratorServiceStub
from tests.llm.searches import request_for
from tests.services.fleet import PATIENCE, eventually
from tests.services.postgres import free_port

REQUEST = request_for()


class Named:
    def __init__(self, name, held=False):
        self.name, self.entered, self.released = name, threading.Event(), threading.Event()
        if not held:
            self.released.set()

    def propose(self, request):
        self.entered.set()
        self.released.wait(PATIENCE)
        if self.name is None:
            raise KeyError("a private detail")
        return Proposals((), stop=self.name)


def asker(target, patience=0):
    proposer = RemoteProposer(Replicas(target, GeneratorServiceStub, patience=patience))
    return lambda: proposer.propose(REQUEST).stop


def test_a_full_queue_answers_resource_exhausted_and_shows_in_the_gauge(listen):
    slow = Named("slow", held=True)
    address = listen(Generator(slow, "builtin", slots=1, depth=1))
    ask, waiting = asker(address), ("invevolve_queue_waiting", {"queue": "generator"})
    with ThreadPoolExecutor() as pool:
        calls = [pool.submit(ask) for _ in range(2)]
        eventually(lambda: REGISTRY.get_sample_value(*waiting) == 1)
        with pytest.raises(BusyError, match="RESOURCE_EXHAUSTED: the generator queue is full"):
            ask()
        either = asker(f"{address},{listen(Generator(Named('spare'), 'builtin'))}")
        assert [either(), either()] == ["spare", "spare"]
        slow.released.set()
        assert [call.result() for call in calls] == ["slow", "slow"]


def test_calls_are_spread_over_the_replicas_that_are_up(listen):
    live = [listen(Generator(Named(name), "builtin")) for name in "ab"]
    ask = asker(",".join([*live, f"127.0.0.1:{free_port()}"]))
    assert sorted(ask() for _ in range(6)) == list("aaabbb")


def test_a_replica_added_behind_a_name_gets_work(listen, monkeypatch):
    ports = [int(listen(Generator(Named(name), "builtin")).split(":")[1]) for name in "ab"]
    listed = ports[:1]
    monkeypatch.setattr(replicas, "_LOOK_UP_EVERY", 0)
    monkeypatch.setattr(replicas, "_addresses", lambda *_: [f"ipv4:127.0.0.1:{p}" for p in listed])
    ask = asker("localhost:1")
    assert {ask(), ask()} == {"a"}
    listed.append(ports[1])
    eventually(lambda: ask() == "b")
    listed.remove(ports[0])
    eventually(lambda: {ask(), ask()} == {"b"})


def test_a_call_finds_the_replica_that_replaced_the_only_known_one(listen, monkeypatch):
    listed = [f"127.0.0.1:{free_port()}"]
    monkeypatch.setattr(replicas, "_addresses", lambda *_: [f"ipv4:{listed[0]}"])
    ask = asker("localhost:1")
    with pytest.raises(ServiceError):
        ask()
    listed[0] = listen(Generator(Named("new"), "builtin"))
    assert ask() == "new"


def test_a_bulky_call_passes_over_a_replica_that_never_answers(listen):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        asked = health_pb2.HealthCheckRequest()
        target = f"127.0.0.1:{silent.getsockname()[1]},{listen()}"
        with Replicas(target, health_pb2_grpc.HealthStub, patience=0, prompt=True) as both:
            for _ in range(2):
                # Were the silent one given the call, it would run out, and not be repeated.
                both.call(lambda stub, **options: stub.Check(asked, **options), 15, bulky=True)
            assert sorted(bool(r.shunned_until) for r in both._replicas.values()) == [False, True]


def test_a_drain_finishes_the_call_under_way_and_turns_readiness_off():
    slow = Named("slow", held=True)
    server = Server([Generator(slow, "builtin")], Access())
    ask = asker(f"127.0.0.1:{server.listen('127.0.0.1', 0)}")
    probes = grpc.insecure_channel(f"127.0.0.1:{server.listen_for_probes('127.0.0.1', 0)}")
    server.start()

    def serving(name):
        request = health_pb2.HealthCheckRequest(service=name)
        return health_pb2_grpc.HealthStub(probes).Check(request).status == 1

    assert serving("") and serving("invevolve.v1.GeneratorService")
    with ThreadPoolExecutor() as pool:
        call = pool.submit(ask)
        slow.entered.wait(PATIENCE)
        pool.submit(server.stop, PATIENCE)
        eventually(lambda: not serving(""))
        assert serving("liveness")
        slow.released.set()
        assert call.result() == "slow"
    with pytest.raises(ServiceError, match="UNAVAILABLE"):
        ask()


def test_reflection_describes_the_service(listen):
    channel = grpc.insecure_channel(listen(Generator(Named("a"), "builtin")))
    database = ProtoReflectionDescriptorDatabase(channel)
    assert "invevolve.v1.GeneratorService" in database.get_services()
    found = database.FindFileContainingSymbol("invevolve.v1.GeneratorService")
    assert found.service[0].method[0].name == "Propose"


def test_a_bug_is_logged_and_its_details_stay_on_the_server(listen, caplog):
    with pytest.raises(ServiceError, match="INTERNAL: KeyError") as raised:
        asker(listen(Generator(Named(None), "builtin")))()
    assert "private" not in str(raised.value) and "a private detail" in caplog.text


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        Server([], Access()).listen("127.0.0.1", taken.getsockname()[1])


@pytest.mark.parametrize("target", ["localhost", "localhost:0", "http://localhost:1", ":1", "a:1,"])
def test_a_bad_address_is_refused(target):
    with pytest.raises(InputError, match="HOST:PORT"):
        Replicas(target, GeneratorServiceStub)
