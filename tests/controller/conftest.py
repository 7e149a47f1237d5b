"""The real reconciler and the real services, with the API server's part played in memory."""

import copy
import itertools
import sqlite3
from concurrent.futures import Future
from contextlib import closing
from datetime import UTC, datetime, timedelta

import jsonschema
import pytest

from invevolve.errors import InputError
from invevolve_services.client import Client, Credentials, NotFoundError
from invevolve_services.controller.definition import definition
from invevolve_services.controller.pulls import read_source
from invevolve_services.controller.reconciler import Controller, Reconciler
from invevolve_services.controller.resource import Resource
from tests.services import samples
from tests.services.fleet import Process, eventually

TOKEN = "made-up-token-for-the-controller"
(_VERSION,) = definition()["spec"]["versions"]
_NAMES = (f"cohort-{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    scope = f"controller {TOKEN} roles=feed,approve,administer cohorts=shops.*"
    process = Process(tmp_path_factory.mktemp("serve"), [], {"INVEVOLVE_SCOPED_TOKEN": scope})
    try:
        with Client(process.ready().address, Credentials(token=TOKEN)) as client:
            yield client
    finally:
        process.kill()


@pytest.fixture
def shop(scheduler, tmp_path):
    return Shop(scheduler, tmp_path / "erp.db")


class Shop:
    """One resource and its source. It is also the controller's cluster, clock and reader."""

    def __init__(self, scheduler, database):
        self.scheduler, self.events, self.pulls, self._database = scheduler, [], 0, database
        self.now, self.slow = datetime(2026, 3, 1, 12, tzinfo=UTC), False
        self.secrets = {"erp": {"url": f"sqlite:///{database}"}}
        name = next(_NAMES)
        source = {"sales": {"secretName": "erp", "query": "sales"}}
        terms = {"leadTime": 2, "holdingCost": 1, "lostSaleCost": 10, "rounds": 1, "gate": "none"}
        self.cohort, self.body = (
            f"shops.{name}",
            {
                "metadata": {"namespace": "shops", "name": name, "uid": name, "generation": 1},
                "spec": terms | {"source": source},
            },
        )
        self.sell(100)
        self.restart()

    def sell(self, days, last_day_times=1):
        rows = samples.table(3)[["date", "sku", "demand"]].copy()
        rows = rows[rows["date"].dt.day_of_year <= days]
        rows["demand"] = rows["demand"] + 5
        rows.loc[rows["date"] == rows["date"].max(), "demand"] *= last_day_times
        with closing(sqlite3.connect(self._database)) as connection:
            rows.to_sql("sales", connection, if_exists="replace", index=False)

    def restart(self, scheduler=None):
        controller = Controller(
            self, scheduler or self.scheduler, self, ["sqlite"], lambda: self.now
        )
        self.reconciler = Reconciler(controller, Resource(self.body), lambda: None)

    def change(self, **fields):
        spec = {k: v for k, v in (self.body["spec"] | fields).items() if v is not None}
        self.body["spec"], self.body["metadata"]["generation"] = spec, self.generation + 1
        return self.step()

    def annotate(self, key, value):
        self.body["metadata"].setdefault("annotations", {})[key] = value
        return self.step()

    def step(self, **later):
        self.now += timedelta(**later)
        self.reconciler.reconcile()
        return self.body["status"]

    def until(self, phase):
        eventually(lambda: self.step()["phase"] not in ("Pending", "Evolving"), "an epoch")
        assert self.body["status"]["phase"] == phase, self.body["status"]
        return self.body["status"]

    def condition(self, kind):
        found = [each for each in self.body["status"]["conditions"] if each["type"] == kind]
        return found and tuple(found[0][key] for key in ("status", "reason", "message"))

    def actions(self):
        return [entry.action for entry in self.scheduler.audit(self.cohort)]

    @property
    def generation(self):
        return self.body["metadata"]["generation"]

    def resource(self, namespace, name):
        return Resource(copy.deepcopy(self.body))

    def set_status(self, resource, status):
        jsonschema.validate(self.body | {"status": status}, _VERSION["schema"]["openAPIV3Schema"])
        self.body["status"] = copy.deepcopy(status)

    def source_secret(self, resource, name):
        if name not in self.secrets:
            raise NotFoundError(f"cannot read Secret {name}")
        return self.secrets[name]

    def announce(self, resource, reason, message, warning):
        self.events.append((reason, warning))

    def start(self, source):
        self.pulls, self._reading = self.pulls + 1, (source, Future())
        if not self.slow:
            self.finish_reading()
        return self._reading[1]

    def finish_reading(self):
        source, reading = self._reading
        try:
            reading.set_result(read_source(source))
        except InputError as error:
            reading.set_exception(error)
