"""The rendered pods as local processes: their probes, an epoch, their calls and their metrics."""

import itertools
import math
import os
import re
import ssl
from urllib.parse import urlsplit

import httpx
import pytest
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from invevolve.errors import InputError
from invevolve.tables import read_sales
from invevolve_services.client import ServiceError
from tests.cohorts import with_rota
from tests.deploy.cluster import Cluster
from tests.deploy.manifests import (
    DAIRY_TOKEN,
    ROOT,
    SERVICES,
    Release,
    Resources,
    dashboard_queries,
    kustomization,
    scaling_triggers,
)
from tests.deploy.network import Network
from tests.deploy.prometheus import Prometheus
from tests.llm.scripted_server import MODEL, ScriptedServer, submit
from tests.llm.searches import ROTA
from tests.services import samples
from tests.services.fleet import PATIENCE, PEERS, eventually

# These take a certificate, receipts and the controller. Other tests see them exported.
UNKNOWN = re.compile("certified_saving|on_time|supplier_fill|resource_unapplied")


def run_epoch(cluster, client):
    """The epoch, and the calls that it made. A service stays frozen until a call to it is seen."""
    sales, calls = read_sales(with_rota(samples.table(skus=4)).query("date < '2017-07-20'")), set()
    frozen = {name: cluster.pod(name).process for name in PEERS}
    for process in frozen.values():
        process.suspend()

    def all_called():
        calls.update(cluster.connections())
        for name in frozen.keys() & {target for _, target, _ in calls}:
            frozen.pop(name).resume()
        return not frozen

    queued = client.submit("shop", sales, **samples.QUICK)
    eventually(all_called, "a call to every service")
    epoch = client.wait("shop", queued.epoch_id, PATIENCE)
    assert (epoch.state, epoch.failed_attempts) == ("succeeded", 0), epoch.error
    assert epoch.summary.candidates["valid"] > 0
    orders = client.orders("shop", samples.stock(sales)).orders
    assert len(orders) == 4 and not any(order.fallback or order.error for order in orders)
    return epoch, calls


def permitted_calls(release):
    """Those that the NetworkPolicies leave open to the services, among the long-running pods."""
    network = Network(Resources(release + kustomization(ROOT / "k8s")), release.namespace)
    targets = network.peers.keys() & {*SERVICES, "postgresql", "model"}
    calls = itertools.product(SERVICES, targets, (5432, 8080, 9464, 50051, 50052))
    return {call for call in calls if network.allows(*call)}


def test_the_minimal_profile_completes_an_epoch_and_its_helm_test(postgres, tmp_path):
    release = Release("minimal")
    with Cluster(release, tmp_path, postgres.new_database()) as cluster, cluster.client() as client:
        _, calls = run_epoch(cluster, client)
        assert calls == permitted_calls(release)
        code, log = cluster.helm_test()
        assert code == 0 and log.count("is serving") == 4 and "cohorts: 1" in log, log
        cluster.secrets["invevolve-tokens"]["read"] = "a-token-that-nobody-accepts"
        code, log = cluster.helm_test()
        assert code == 1 and "token" in log and "Traceback" not in log, log


@pytest.fixture(scope="module")
def vllm_gauges():
    """The scripted model has no metrics. test_vllm.py puts the same queries to a real vLLM."""
    registry = CollectorRegistry()
    for name in ("num_requests_running", "num_requests_waiting", "kv_cache_usage_perc"):
        Gauge(f"vllm:{name}", name, ["model_name"], registry=registry).labels(MODEL)
    server, _ = start_http_server(0, "127.0.0.1", registry)
    yield f"127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="module")
def production(postgres, tmp_path_factory, vllm_gauges):
    """After an epoch with an agent, under Prometheus, in a namespace other than the usual."""
    extras = {"tokens": {"scopedKey": "scoped"}, "webhooks": {"secretName": "invevolve-webhooks"}}
    release = Release("production", namespace="shops", model={"name": MODEL}, **extras)
    calls = set()
    folder = tmp_path_factory.mktemp("production")

    def answer(_):
        calls.update(cluster.connections())
        return submit(ROTA)

    with (
        ScriptedServer([answer]) as model,
        Prometheus(release, folder) as prometheus,
        Cluster(release, folder, postgres.new_database(), urlsplit(model.url).port) as cluster,
        cluster.client() as client,
    ):
        prometheus.discover(cluster.ready, vllm_gauges)
        prometheus.wait_for_targets(5)
        epoch, seen = run_epoch(cluster, client)
        later = with_rota(samples.table(skus=4)).query("'2017-07-20' <= date < '2017-07-27'")
        client.submit("shop", read_sales(later), start_epoch=False)
        yield cluster, prometheus, epoch, calls | seen


def test_an_agents_policy_is_deployed(production):
    cluster, _, epoch, _ = production
    assert epoch.summary.tokens > 0 and epoch.outcome == "deployed"
    with cluster.client("read") as client:
        sku = client.sku("shop", next(client.skus("shop")).sku)
    assert "Follow the rota" in sku.policy


def test_each_service_is_unprivileged_and_passes_its_probes(production):
    for pod in production[0].ready:
        assert pod.process.uids().effective == (os.getuid() or 10001)
        assert all(pod.passes(f"{kind}Probe") for kind in ("startup", "readiness", "liveness"))


def test_the_network_policies_allow_exactly_the_calls_that_were_made(production):
    cluster, _, _, calls = production
    assert calls == permitted_calls(cluster.release)


@pytest.mark.parametrize("role", ["read", "internal", "internal-digest"])
def test_only_the_write_token_changes_a_cohort(production, role):
    refused = pytest.raises((InputError, ServiceError), match=r"token|role")
    with production[0].client(role) as client, refused:
        client.operate("shop", "pause")


def test_the_console_answers_over_tls_and_a_scoped_token_sees_only_its_own(production):
    cluster = production[0]
    trusted = ssl.create_default_context(cadata=cluster.secrets["invevolve-tls"]["ca.crt"])
    url = f"https://{cluster.pod('scheduler').address}:8080/api/v1/cohorts"

    def listed(token):
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(verify=trusted, trust_env=False, timeout=PATIENCE) as http:
            return http.get(url, headers=headers, extensions={"sni_hostname": "localhost"})

    answers = map(listed, (cluster.secrets["invevolve-tokens"]["read"], DAIRY_TOKEN, "wrong" * 4))
    found = [(answer.status_code, '"shop"' in answer.text) for answer in answers]
    assert found == [(200, True), (200, False), (401, False)]


def queries_of(release):
    variables = {"$namespace": "shops", "$release": "invevolve", "$cohort": ".+"}
    variables |= {"$__range": "1h", "$__rate_interval": "1h"}
    for title, query in dashboard_queries(release):
        for name, value in variables.items():
            query = query.replace(name, value)
        yield title, query


def test_every_dashboard_query_returns_numbers(production):
    cluster, prometheus, _, _ = production
    queries = list(queries_of(cluster.release))
    assert len(queries) > 40
    for title, query in (q for q in queries if not UNKNOWN.search(q[1])):
        eventually(lambda q=query: any(map(math.isfinite, prometheus.values(q))), title)


def test_every_autoscaler_query_returns_the_one_number_that_keda_needs(production):
    cluster, prometheus, _, _ = production
    triggers = list(scaling_triggers(cluster.release))
    assert {name for name, _, _ in triggers} == {"scheduler", "generator", "sandbox", "model"}
    for _, query, _ in triggers:
        eventually(lambda q=query: prometheus.values(q) == [0], query)


def test_every_alert_reads_series_that_exist_and_none_fires(production):
    cluster, prometheus, _, _ = production
    for group in cluster.release.one("PrometheusRule", "alerts")["spec"]["groups"]:
        for rule in group["rules"]:
            selectors = re.findall(r"[\w:]*\{.*?\}", rule["expr"])
            assert selectors
            for selector in itertools.filterfalse(UNKNOWN.search, selectors):
                eventually(lambda s=selector: prometheus.values(s), selector)
            eventually(lambda q=rule["expr"]: not prometheus.values(q), f"{rule['alert']} to rest")


def test_without_a_scheduler_the_alarm_figures_are_unknown_and_not_zero(production):
    """It comes last, since it stops the scheduler."""
    cluster, prometheus, _, _ = production
    titles = ("Cohorts below their bound", "Cohorts losing", "Automatic rollbacks")
    queries = [query for title, query in queries_of(cluster.release) if title in titles]
    eventually(lambda: list(map(prometheus.values, queries)) == [[0]] * 3)
    cluster.pod("scheduler").kill()
    eventually(lambda: not any(map(prometheus.values, queries)))
