"""Feeds the services a day at a time, once cleanly and once with mistakes and crashes.

Both runs use a generator, a sandbox, a certifier, two schedulers and PostgreSQL. In the second,
another cohort misbehaves throughout. It fails if an acknowledged write is lost, if an epoch deploys
twice, or if on any day without a standing mistake the two runs order differently.
"""

import argparse
import os
import random
import tempfile
import threading
import time
from collections import Counter
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import numpy as np
import pytest

from benchmarks.soak_rogue import ROGUE_TOKEN, Rogue
from invevolve_services.client import Client, Credentials, RefusedError
from invevolve_services.errors import AccessError
from invevolve_services.store import cohorts, documents
from invevolve_services.store.database import Database, database_url
from tests.services import samples
from tests.services.fleet import PATIENCE, Fleet, eventually
from tests.services.postgres import Postgres

NAME, FIRST_DAY, EVERY = "soak", 200, 14
ROLES = ("feed", "order", "administer")
TOKENS = "\n".join(f"{role} {role:-<20} roles={role} cohorts={NAME}" for role in ROLES)
TOKENS += f"\nrogue {ROGUE_TOKEN} roles=administer cohorts=rogue"
MISTAKES_PER_DAY, KILLS_PER_DAY = 0.35, 0.2


class Run:
    """One cohort on a database of its own."""

    def __init__(self, fleet, postgres, skus):
        self.postgres, self.url, self.skus = postgres, postgres.new_database(), skus
        options = "--lease-seconds=6", "--max-attempts=20", "--http-port=0"
        self.schedulers = [
            fleet.add_scheduler(self.url, *options, INVEVOLVE_SCOPED_TOKEN=TOKENS) for _ in range(2)
        ]
        self.processes = [*fleet.processes[:3], *self.schedulers]
        target = ",".join(scheduler.ready().address for scheduler in self.schedulers)
        self.feed, self.erp, self.admin = (
            Client(target, Credentials(token=f"{role:-<20}"), PATIENCE) for role in ROLES
        )
        self.target, self.alone = target, threading.Lock()
        self.database = Database(database_url(self.url, None))
        self.acknowledged, self.served, self.counts = {}, set(), Counter()
        first = samples.sales(0, FIRST_DAY, skus)
        self.stock = samples.stock(first)
        self.send(first, self.admin, start_epoch=True, **samples.QUICK, every=EVERY, drift=0)
        self.settle()

    def day(self, number):
        return samples.sales(number, number + 1, self.skus)

    def send(self, table, client=None, start_epoch=False, **options):
        answer = (client or self.feed).submit(NAME, table, start_epoch=start_epoch, **options)
        assert answer.submission not in self.acknowledged
        self.acknowledged[answer.submission] = "standing"
        return answer.submission

    def retract(self, number):
        self.counts["epochs withdrawn"] += len(self.feed.retract(NAME, number).withdrawn_epochs)
        self.acknowledged[number] = "retracted"

    def settle(self):
        def is_idle():
            ended = all(epoch.finished_at for epoch in self.admin.status(NAME).epochs)
            return ended and not self.database.query(cohorts.get, NAME).is_due_a_watch

        eventually(is_idle, "the epochs and the watch")

    def wait_for_records(self):
        waiting = "invevolve_order_records_waiting"
        eventually(lambda: not any(scheduler.metric(waiting) for scheduler in self.schedulers))

    def orders(self):
        """Asked again while a dead sandbox leaves them to the reference."""
        while True:
            answer = self.erp.orders(NAME, self.stock)
            self.served.update(answer.record_ids)
            if not any(order.fallback for order in answer.orders):
                return [(order.quantity, order.status) for order in answer.orders]
            self.counts["answers by fallback"] += 1
            time.sleep(0.5)

    def outcome(self):
        version = self.database.query(cohorts.get, NAME).sales_version
        epochs = [epoch for epoch in self.admin.status(NAME).epochs if epoch.outcome != "withdrawn"]
        return {
            "sales": documents.pack_sales(self.database.query(documents.get_sales, NAME, version)),
            "epochs": [
                (epoch.state, epoch.summary.as_of, epoch.summary.saving) for epoch in epochs
            ],
            "results": [(r.sku, round(r.saving, 3)) for r in self.admin.results(NAME).results],
        }

    def check_writes(self):
        assert {s.number: s.state for s in self.admin.submissions(NAME)} == self.acknowledged
        assert self.served <= {record.record_id for record in self.admin.order_records(NAME)}
        by_scheduler = [entry for entry in self.admin.audit(NAME) if entry.actor == "scheduler"]
        deployed = Counter(entry.epoch_id for entry in by_scheduler if entry.action == "deployed")
        assert set(deployed.values()) == {1}, deployed
        self.counts["epochs deployed"] = len(deployed)
        self.counts["attempts repeated"] = sum(entry.action == "retry" for entry in by_scheduler)


def refusal():
    return pytest.raises(RefusedError)


def refused_then_forced(run, table, chance):
    with refusal():
        run.send(table)
    number = run.send(table, force=True, start_epoch=chance.random() < 0.5)
    if chance.random() < 0.6:
        run.settle()
        run.orders()
    run.retract(number)


def stray_date(run, day, chance):
    refused_then_forced(run, samples.with_stray_row(day, min(day + 60, 364), run.skus), chance)


def two_skus(run, day, chance):
    refused_then_forced(run, run.day(day).select([0, 1]), chance)


def hundredfold(run, day, chance):
    refused_then_forced(run, samples.scaled(run.day(day), 100), chance)


def wrong_correction(run, day, chance):
    """Left standing, for the caller to retract some days later."""
    return run.send(samples.scaled(run.day(day - chance.randint(1, 10)), 2), force=True)


def one_skus_plan(run, day, chance):
    before, table = run.orders(), run.day(day - 1).select([0])
    plan = {name: np.hstack([values, np.ones((1, 20))]) for name, values in table.features.items()}
    number = run.send(replace(table, features=plan))
    assert run.orders()[1:] == before[1:]
    run.retract(number)


def low_limit(run, day, chance):
    run.admin.submit(NAME, start_epoch=False, max_order=2)
    assert max(quantity for quantity, _ in run.orders()) <= 2
    run.admin.submit(NAME, start_epoch=False, reset=["max_order"])


def shadow_to_approval(run, day, chance):
    if run.admin.status(NAME).cohort.rolled_back:
        return
    for mode in ("shadow", "approval", "auto"):
        run.admin.submit(NAME, start_epoch=False, mode=mode)
        assert "uncertified" not in {status for _, status in run.orders()}
    try:
        run.feed.operate(NAME, "approve")
    except AccessError:
        run.admin.operate(NAME, "approve")
    else:
        raise AssertionError("the feed's token approved")


def month_early(run, day, chance):
    table = samples.scaled(run.day(day), 2)
    refused_then_forced(run, replace(table, start=table.start - timedelta(30)), chance)


def used_key(run, day, chance):
    key, earlier = f"sales-{day}", run.day(day - 1)
    run.retract(run.send(samples.scaled(earlier, 2), request_id=key))
    with refusal():
        run.send(earlier, request_id=key)


def stale_screen(run, day, chance):
    state = run.admin.status(NAME).cohort.state_id
    shown = run.erp.orders(NAME, run.stock, preview=True).list_ids
    run.admin.submit(NAME, start_epoch=False, max_order=1)
    with refusal():
        run.admin.operate(NAME, "rollback", seen=state)
    with refusal():
        run.erp.orders(NAME, run.stock, seen=shown)
    run.admin.submit(NAME, start_epoch=False, reset=["max_order"])


def restore(run, day, chance):
    with run.alone:  # a restore needs every table to itself
        _restore(run, day)


def _restore(run, day):
    run.wait_for_records()
    backup = run.postgres.client("pg_dump", "--format=custom", run.url)
    run.feed.submit(NAME, samples.scaled(run.day(day), 3), start_epoch=False, force=True)
    for _ in run.schedulers:
        run.erp.orders(NAME, run.stock)
    run.settle()
    options = "--clean", "--if-exists", "--single-transaction", f"--dbname={run.url}"
    run.postgres.client("pg_restore", *options, given=backup)


def frozen_scheduler(run, day, chance):
    sleeper = chance.choice(run.schedulers)
    sleeper.freeze()
    for _ in range(4):
        started = time.monotonic()
        run.erp.status(NAME)
        slowest = "slowest call with a scheduler frozen, in ms"
        run.counts[slowest] = max(run.counts[slowest], round(1000 * (time.monotonic() - started)))
    sleeper.thaw()


def database_down(run, day, chance):
    before = [run.orders() for _ in run.schedulers]
    run.postgres.crash()
    assert run.orders() == before[0] and run.erp.orders(NAME, run.stock).from_memory
    for scheduler in run.schedulers:
        scheduler.kill()
    run.postgres.start()
    for scheduler in run.schedulers:
        scheduler.start().ready()
    run.wait_for_records()


def disk_full(run, day, chance):
    def execute(statement):
        run.database.change(lambda connection: connection.exec_driver_sql(statement))

    execute("""
        CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER full_disk BEFORE INSERT ON orders EXECUTE FUNCTION no_room()""")
    run.orders()
    eventually(lambda: not all(its.metric("invevolve_database_up") for its in run.schedulers))
    execute("DROP FUNCTION no_room CASCADE")
    run.wait_for_records()


def frozen_sandbox(run, day, chance):
    sandbox = run.processes[1]
    sandbox.freeze()
    for _ in range(8):
        answer = run.erp.orders(NAME, run.stock)
        run.served.update(answer.record_ids)
        assert not any(order.error for order in answer.orders)
    sandbox.thaw()


# These stop or question a process themselves, so nothing is killed beside them.
OUTAGES = (restore, frozen_scheduler, frozen_sandbox, database_down, disk_full)
MISTAKES = (
    *(stray_date, two_skus, hundredfold, wrong_correction, one_skus_plan, low_limit),
    *(shadow_to_approval, month_early, used_key, stale_screen, *OUTAGES),
)


@contextmanager
def a_kill(run, chance):
    """Some time into the block, `kill -9` one process and start it again."""
    process = chance.choice([*run.processes, *run.schedulers])

    def kill():
        process.kill()
        process.start().ready()

    timer = threading.Timer(chance.uniform(0, 1.5), kill)
    timer.start()
    run.counts["kills"] += 1
    try:
        yield
    finally:
        timer.join()


def clean_run(run, days):
    orders = {}
    for day in days:
        run.send(run.day(day))
        run.settle()
        orders[day] = run.orders()
    return orders


def troubled_run(run, days, expected, chance):
    standing, retract_on, deck = None, 0, []
    for day in days:
        mistake, until_epoch = None, (FIRST_DAY - day - 1) % EVERY
        if not standing and chance.random() < MISTAKES_PER_DAY:
            deck = deck or chance.sample(MISTAKES, len(MISTAKES))
            run.counts[(mistake := deck.pop()).__name__.replace("_", " ")] += 1
        # An epoch's day is the likeliest to go wrong, so it always has a kill.
        kills = chance.random() < KILLS_PER_DAY or not until_epoch
        with a_kill(run, chance) if kills and mistake not in OUTAGES else nullcontext():
            if mistake and (standing := mistake(run, day, chance)):
                # An epoch that is withdrawn runs again on a later day, and so on other sales.
                retract_on = min(day + min(chance.randint(0, 4), until_epoch), days[-1])
            if standing and day == retract_on:
                run.retract(standing)
                standing = None
            run.send(run.day(day))
            run.settle()
            orders = run.orders()
        if not standing:
            assert orders == expected[day], f"day {day}: {orders} is not {expected[day]}"
            run.counts["orders compared"] += len(orders)
        print(f"day {day - FIRST_DAY + 1}: {getattr(mistake, '__name__', '')}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=120, choices=range(1, 121), metavar="N")
    parser.add_argument("--skus", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    days = range(FIRST_DAY, FIRST_DAY + args.days)
    folder = Path(tempfile.mkdtemp(prefix="invevolve-soak-"))
    print(f"The services' logs are in {folder}.")
    with Postgres() as postgres, Fleet(folder) as fleet:
        clean = Run(fleet, postgres, args.skus)
        expected, outcome = clean_run(clean, days), clean.outcome()
        for scheduler in clean.schedulers:
            scheduler.kill()
        troubled = Run(fleet, postgres, args.skus)
        with Rogue(troubled):
            troubled_run(troubled, days, expected, random.Random(args.seed))
        troubled.wait_for_records()
        troubled.check_writes()
        for name, found in troubled.outcome().items():
            assert found == outcome[name], f"the {name} differ from the clean run's"
    for name, count in sorted(troubled.counts.items()):
        print(f"{count:7,}  {name}")
    print("No write was lost, nothing deployed twice, and the orders equal the clean run's.")


if __name__ == "__main__":
    main()
