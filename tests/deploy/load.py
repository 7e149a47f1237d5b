"""Epochs and orders without pause, while each pool gains a replica and then loses its first."""

import itertools
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlsplit

from tests.deploy.cluster import Cluster
from tests.deploy.manifests import Release, scaling_triggers, secrets
from tests.deploy.prometheus import Prometheus
from tests.llm.scripted_server import MODEL, ScriptedServer, say
from tests.llm.searches import POLICY
from tests.services import samples
from tests.services.fleet import PATIENCE, eventually

POOLS = ("generator", "sandbox")
_ORDER_EVERY = 0.2


class Load:
    """Each cohort starts a new epoch when its last one ends, and orders are asked for meanwhile."""

    def __init__(self, client, cohorts, skus):
        self.epochs, self.orders = [], []
        self._client, self._sales = client, samples.sales(0, 200, skus)
        self._stopped, self._threads = threading.Event(), ThreadPoolExecutor(cohorts + 1)
        self._work = [self._threads.submit(self._evolve, f"shop-{n}") for n in range(cohorts)]
        self._work.append(self._threads.submit(self._order))

    def until(self, condition, what):
        def reached():
            for work in self._work:
                if work.done():
                    work.result()
            return condition()

        return eventually(reached, what)

    def stop(self):
        self._stopped.set()

    def finish(self):
        self.stop()
        for work in self._work:
            work.result()
        self._threads.shutdown()

    def _evolve(self, cohort):
        for seed in itertools.takewhile(lambda _: not self._stopped.is_set(), itertools.count()):
            queued = self._client.submit(cohort, self._sales, **samples.QUICK, seed=seed)
            self.epochs.append((cohort, self._client.wait(cohort, queued.epoch_id, PATIENCE)))

    def _order(self):
        while not self._stopped.wait(_ORDER_EVERY):
            if self.epochs:
                self.orders.append(self._client.order(self.epochs[0][0], self._sales.skus[0], 3))


@contextmanager
def _running(folder, database_url, cohorts, model_seconds, changes):
    """The external-model profile with KEDA's queries, and one slot a replica so that it fills."""
    release = Release(
        "external-model",
        model={"name": MODEL},
        autoscaling={"mode": "keda"},
        monitoring={"enabled": True},
        scheduler={"slots": cohorts},
        **{pool: {"slots": 1} for pool in POOLS},
        **changes,
    )

    def answer(_):
        time.sleep(model_seconds)
        return say(POLICY)

    with (
        ScriptedServer([answer], key=secrets()["invevolve-model-key"]["key"]) as model,
        Prometheus(release, folder) as prometheus,
        Cluster(release, folder, database_url, urlsplit(model.url).port) as cluster,
    ):
        prometheus.discover(cluster.ready)
        prometheus.wait_for_targets(len(cluster.ready))
        yield cluster, prometheus


def scale_under_load(folder, database_url, cohorts=3, skus=4, model_seconds=1.0, **changes):
    """Plays KEDA's part with the chart's own queries. Raises if a step never comes about."""
    with (
        _running(folder, database_url, cohorts, model_seconds, changes) as (cluster, prometheus),
        cluster.client() as client,
    ):
        triggers = {name: rest for name, *rest in scaling_triggers(cluster.release)}
        figures = {pool: {"idle": prometheus.values(triggers[pool][0])[0]} for pool in POOLS}
        load = Load(client, cohorts, skus)
        try:
            for pool in POOLS:
                figures[pool] |= _scale_out(pool, *triggers[pool], cluster, prometheus, load)
            load.until(lambda: load.orders, "the first order")
            for pool in POOLS:
                figures[pool] |= _scale_in(pool, cluster, load)
            done = len(load.orders)
            load.until(lambda: len(load.orders) > done, "an order after scaling in")
        finally:
            load.stop()
        load.finish()
    return figures | {
        "epochs": len(load.epochs),
        "epochs_failed_retried_or_cut_short": sum(not _is_whole(e) for _, e in load.epochs),
        "orders": len(load.orders),
        "orders_failed_or_fallen_back": sum(bool(o.error or o.fallback) for o in load.orders),
    }


def _is_whole(epoch):
    """A search that loses its generator or sandbox can still succeed, on fewer candidates."""
    counts = epoch.summary.candidates
    replayed = counts["valid"] > 0 and not counts["failed"] and not counts["invalid"]
    tried = sum(counts.values()) == samples.QUICK["rounds"]
    return epoch.state == "succeeded" and not epoch.failed_attempts and replayed and tried


def _scale_out(pool, query, threshold, cluster, prometheus, load):
    def above_threshold():
        return next((value for value in prometheus.values(query) if value > threshold), None)

    metric, started = load.until(above_threshold, f"the {pool}'s queue to grow"), time.monotonic()
    added = cluster.add_replica(pool)
    ready = time.monotonic()
    prometheus.discover(cluster.ready)
    method = "Propose" if pool == "generator" else "Run"
    load.until(
        lambda: added.metric("invevolve_rpc_requests_total", method=method, code="OK"),
        f"the new {pool} to take work",
    )
    return {
        "loaded": metric,
        "replicas_wanted": math.ceil(metric / threshold),
        "seconds_to_ready": ready - started,
        "seconds_from_ready_to_first_result": time.monotonic() - ready,
    }


def _scale_in(pool, cluster, load):
    first = cluster.pod(pool)
    load.until(lambda: first.metric("invevolve_queue_running", queue=pool), f"a busy {pool}")
    started = time.monotonic()
    cluster.remove_replica(first)
    return {"exit_code": first.exit_code(), "seconds_to_drain": time.monotonic() - started}
