"""Something dies in the middle of an epoch. Nothing acknowledged is lost, and it deploys once."""

import threading
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import count

import pytest

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Proposals
from invevolve_services.client import Client
from invevolve_services.scheduler.views import summarise
from invevolve_services.store import cohorts, documents
from invevolve_services.store.database import Database, database_url
from tests.llm.scripted_server import MODEL, ScriptedServer, say
from tests.llm.searches import POLICY
from tests.services import samples
from tests.services.fleet import PATIENCE, Fleet, eventually

# Short, so that a takeover is quick; long enough that a busy machine does not cause one.
LEASE = "--lease-seconds=6"


class Model:
    """Keeps an epoch in mid-search, by not answering until it is released."""

    def __init__(self):
        self.asked, self.released, self.calls = threading.Event(), threading.Event(), 0

    def __call__(self, body):
        self.calls += 1
        self.asked.set()
        self.released.wait(PATIENCE)
        return say(f"```python\n{POLICY}```")


@cache
def undisturbed_saving():
    class Scripted:
        def propose(self, request):
            return Proposals((Proposal(POLICY, "model"),))

    settings = SearchOptions(rounds=1, gate="none")
    return summarise(run_epoch(samples.cohort(200), settings, Seams(Scripted())).result)["saving"]


@dataclass
class Site:
    fleet: Fleet
    model: Model
    url: str
    scheduler: object = None

    def __post_init__(self):
        self.names = (f"cohort-{number}" for number in count())

    def new_scheduler(self, *options, **environment):
        self.scheduler = self.fleet.add_scheduler(self.url, LEASE, *options, **environment).ready()
        self.client = Client(self.scheduler.address, patience=PATIENCE)
        return self.scheduler

    def begin(self):
        """Start an epoch, and while it searches have more sales acknowledged."""
        self.name, self.model.calls = next(self.names), 0
        self.model.asked.clear()
        self.model.released.clear()
        options = {**samples.QUICK, "rounds": 1}
        self.epoch_id = self.client.submit(self.name, samples.sales(0, 200), **options).epoch_id
        assert self.model.asked.wait(PATIENCE)
        self.client.submit(self.name, samples.sales(200, 203), start_epoch=False)

    def reach_the_gate(self):
        """Leave the epoch waiting on a certifier that is frozen."""
        self.fleet.certifier.freeze()
        self.model.released.set()
        eventually(lambda: "held-out" in self.client.status(self.name).epochs[0].progress)

    def check(self):
        self.model.released.set()
        epoch = self.client.wait(self.name, self.epoch_id, PATIENCE)
        assert (epoch.state, epoch.summary.saving) == ("succeeded", undisturbed_saving()), epoch
        actions = [entry.action for entry in self.client.audit(self.name)]
        assert (actions.count("deployed"), actions.count("ingest")) == (1, 2)
        with closing(Database(database_url(self.url, None))) as database:
            # The watch is let finish, so that it is not what the next test interrupts.
            eventually(lambda: not database.query(cohorts.get, self.name).is_due_a_watch)
            version = database.query(cohorts.get, self.name).sales_version
            stored = database.query(documents.get_sales, self.name, version)
        assert (stored.demand == samples.sales(0, 203).demand).all()
        return epoch


@pytest.fixture(scope="module")
def site(postgres, tmp_path_factory):
    model = Model()
    with ScriptedServer([model]) as server:
        options = {"generator": ["--llm-url", server.url, "--llm-model", MODEL]}
        with Fleet(tmp_path_factory.mktemp("fleet"), options) as fleet:
            site = Site(fleet, model, postgres.new_database())
            site.new_scheduler()
            yield site


def test_each_stateless_service_is_killed(site):
    fleet = site.fleet
    site.begin()
    fleet.generator.kill()
    fleet.sandbox.kill()
    site.model.asked.clear()
    fleet.generator.start()
    assert site.model.asked.wait(PATIENCE)
    fleet.sandbox.start()
    site.reach_the_gate()
    fleet.certifier.kill()
    fleet.certifier.start()
    site.check()
    assert fleet.sandbox.metric("invevolve_rpc_requests_total", code="NOT_FOUND") > 0
    assert fleet.certifier.metric("invevolve_rpc_requests_total", code="OK") == 1


def test_a_scheduler_is_killed_and_a_later_release_takes_over(site):
    site.begin()
    site.reach_the_gate()
    site.scheduler.kill()
    site.fleet.certifier.thaw()
    site.new_scheduler(DBOS__APPVERSION="99.0")
    assert site.check().failed_attempts >= 1
    starts = [e.detail for e in site.client.audit(site.name) if e.action == "start"]
    assert len(set(starts)) >= 2 and site.model.calls == 1


def test_the_database_crashes(site, postgres):
    site.begin()
    postgres.crash()
    site.model.released.set()
    eventually(
        lambda: any("epoch" in e and "database" in e["message"] for e in site.scheduler.log())
    )
    assert site.scheduler.metric("invevolve_database_up") == 0
    postgres.start()
    site.check()


def test_a_frozen_scheduler_is_passed_over_and_wakes_to_find_its_epoch_done(site, monkeypatch):
    site.begin()
    sleeper = site.scheduler
    site.model.asked.clear()
    site.new_scheduler("--drain-seconds=0")
    both = f"{sleeper.address},{site.scheduler.address}"
    connected, fresh = Client(both, patience=0), Client(both, patience=0)
    assert connected.cohorts() and connected.cohorts()
    sleeper.freeze()
    with monkeypatch.context() as patch:
        # gRPC's own timeouts are longer than this, and a call that ran out would not be repeated.
        patch.setattr("invevolve_services.client._DEADLINE", 15)
        assert all(client.cohorts() for client in (connected, fresh) for _ in range(2))
    assert site.model.asked.wait(PATIENCE)
    site.check()
    sleeper.thaw()
    assert sleeper.stop() == 0
    site.check()


def test_sigterm_hands_an_epoch_over_without_using_an_attempt(site):
    site.begin()
    for process in site.fleet.processes[3:]:
        process.process.terminate()
    assert site.scheduler.process.wait(PATIENCE) == 0
    site.new_scheduler()
    assert site.check().failed_attempts == 0


def test_with_the_others_down_epochs_fail_and_orders_fall_back(site):
    site.begin()
    live = site.check().id
    site.new_scheduler("--max-attempts=2", "--peer-wait=0")
    for process in site.fleet.processes[:-1]:
        process.kill()
    doomed = site.client.submit(site.name, seed=1).epoch_id
    epoch = site.client.wait(site.name, doomed, PATIENCE)
    assert (epoch.state, epoch.failed_attempts) == ("failed", 2) and "UNAVAILABLE" in epoch.error
    answer = site.client.orders(site.name, samples.stock(samples.sales(0, 1)))
    assert answer.epoch_id == live
    assert all(order.fallback and order.HasField("quantity") for order in answer.orders)
