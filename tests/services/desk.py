"""A scheduler in this process. The tests play its worker, and wait for no epoch."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.replay.runner import LocalRunner
from invevolve_services.client import Client
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.scheduler.views import summarise
from invevolve_services.scheduler.watching import watch_cohort
from invevolve_services.store import documents, epochs
from tests.cohorts import purchase_list
from tests.services import samples

# Text that would break a query, a path or a header if it were pasted into one.
NAME = "Käse'; DROP TABLE cohorts; -- ../%s"


@cache
def decided(days=200):
    settings = SearchOptions(rounds=2, gate="none")
    return run_epoch(samples.cohort(days), settings, Seams()).result


def with_policy(result, body):
    """The same epoch, with every SKU on a policy that returns `body`."""
    source = f"def get_order_quantity(a, b, c, d, **kwargs):\n    return {body}\n"
    skus = (replace(s, deployed=replace(s.deployed, source=source, values={})) for s in result.skus)
    return replace(result, skus=tuple(skus))


def local_orders(result, history=None):
    history = history or samples.sales(0, 200)
    return [o.order for o in purchase_list(result, history, samples.stock(history)).lines]


class Desk:
    def __init__(self, listen, url, sandbox):
        self._folder = TemporaryDirectory()
        self.folder = Path(self._folder.name)
        self.scheduler = Scheduler(SchedulerConfig(url, sandbox, sandbox, sandbox, self.folder))
        self.listen, self.sandbox = listen, sandbox
        self.url, self.address = url, listen(self.scheduler)
        self.database, self.client = self.scheduler.database, Client(self.address)

    def submit(self, start=0, stop=200, factor=1, **options):
        sales = samples.scaled(samples.sales(start, stop), factor)
        return self.client.submit(NAME, sales, **{**samples.QUICK, **options})

    def finish(self, epoch_id, result=None, attempt=0):
        result, change = result or decided(), self.database.change
        change(epochs.claim, epoch_id, attempt, "test", "workflow")
        packed = documents.pack_result(result)
        change(epochs.keep_result, epoch_id, attempt, result, packed, summarise(result))
        change(epochs.succeed, epoch_id, attempt)
        return epoch_id

    def evolve(self, result=None, **options):
        return self.finish(self.submit(**options).epoch_id, result)

    def watch(self):
        return watch_cohort(self.database, NAME, LocalRunner())

    def feed(self, start, stop, **options):
        answer = self.submit(start, stop, start_epoch=False, **options)
        self.watch()
        return answer

    def configure(self, **settings):
        return self.client.submit(NAME, start_epoch=False, **settings)

    def orders(self):
        return self.client.orders(NAME, samples.stock(samples.sales(0, 1))).orders

    def quantities(self):
        return [order.quantity for order in self.orders()]

    def operate(self, verb, **options):
        return self.client.operate(NAME, verb, **options)

    def status(self):
        return self.client.status(NAME)

    def actions(self):
        return [entry.action for entry in self.client.audit(NAME)]

    def execute(self, statement):
        with self.database.write() as connection:
            found = connection.exec_driver_sql(statement)
            return found.scalar() if found.returns_rows else None

    def gauge(self, name):
        """None if it is not exported."""
        samples = (s for family in self.scheduler.gauges.collect() for s in family.samples)
        return next((s.value for s in samples if s.name == f"invevolve_{name}"), None)
