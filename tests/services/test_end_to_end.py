"""Four processes on PostgreSQL, behind TLS and tokens, take real sales through two epochs."""

import re
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve_services.client import Client, Credentials
from invevolve_services.store import documents
from invevolve_services.store.database import Database, database_url
from tests.cohorts import purchase_list
from tests.services import samples
from tests.services.certificates import Authority
from tests.services.fleet import PATIENCE, Fleet, eventually
from tests.services.postgres import free_port

TOKEN, SKUS = "t" * 20, 40
# The second epoch has seen no sales yet, and there are no receipts.
UNKNOWN = ("realised_saving_ratio", "on_time_ratio", "supplier_fill_ratio")
OPERATIONS = Path(__file__).parents[2] / "docs" / "operations.md"


def test_two_epochs_and_their_orders(postgres, tmp_path):
    authority, url, probe_port = Authority(tmp_path), postgres.new_database(), free_port()
    certificate, key = authority.issue("services")
    secrets = {"TLS_CERT": certificate, "TLS_KEY": key, "TLS_CA": authority.file}
    secrets |= {"WRITE_TOKEN": TOKEN, "TOKEN": TOKEN}
    with Fleet(tmp_path, environment={f"INVEVOLVE_{k}": v for k, v in secrets.items()}) as fleet:
        scheduler = fleet.add_scheduler(url, "--health-port", probe_port, "--log-level=debug")
        settings = SearchOptions(rounds=3)
        first = run_epoch(samples.cohort(300, SKUS), settings, Seams()).result
        second = run_epoch(samples.cohort(335, SKUS), settings, Seams(), first).result
        assert any(sku.status == "certified" for sku in second.skus)

        client = Client(scheduler.ready().address, Credentials(authority.file, token=TOKEN))
        probes = health_pb2_grpc.HealthStub(grpc.insecure_channel(f"127.0.0.1:{probe_port}"))
        assert probes.Check(health_pb2.HealthCheckRequest()).status == 1
        options = {**samples.QUICK, "rounds": 3, "gate": "cohort", "drift": 0}
        ids = [client.submit("food", samples.sales(0, 300, SKUS), **options).epoch_id]
        assert client.wait("food", ids[0], PATIENCE).outcome == "deployed"
        assert not client.submit("food", samples.sales(300, 320, SKUS), start_epoch=False).epoch_id
        eventually(lambda: client.status("food").cohort.watched_days == 20)
        assert scheduler.metric("invevolve_cohort_realised_saving_ratio", cohort="food") != 0
        ids.append(client.submit("food", samples.sales(320, 335, SKUS), start_epoch=False).epoch_id)
        assert client.wait("food", ids[1], PATIENCE).trigger == "cadence"

        # The first epoch's record was reviewed, which is what feeds the shift margin.
        stored = Database(database_url(url, tmp_path)).query(documents.get_result, ids[1])
        assert stored.records[0].observations
        assert (stored.skus, stored.certificates) == (second.skus, second.certificates)
        history = samples.sales(0, 335, SKUS)
        stock = samples.stock(history)
        expected = purchase_list(second, history, stock).lines
        served = client.orders("food", stock, second.as_of)
        assert served.epoch_id == ids[1]
        assert [(o.quantity, o.status) for o in served.orders] == [
            (line.order, line.status) for line in expected
        ]
        sku = next(sku.sku for sku in second.skus if sku.switched)
        assert client.order("food", sku, **vars(stock[sku])) in served.orders
        details = client.sku("food", sku)
        assert "def get_order_quantity" in details.policy
        assert details.certificate.verdict == "certified" and len(details.history) == 2

        assert scheduler.metric("invevolve_epochs_total", state="succeeded") == 2
        assert scheduler.metric("invevolve_candidates_total") == 6
        assert scheduler.metric("invevolve_gate_verdicts_total") == 2
        assert fleet.sandbox.metric("invevolve_sandbox_isolated") == 1
        found = [sample for process in fleet.processes for sample in process.samples()]
        assert not {value for sample in found for value in sample.labels.values()} & set(stock)
        exported = {re.sub("_(bucket|sum|count)$", "", sample.name) for sample in found}
        exported |= {f"invevolve_cohort_{name}" for name in UNKNOWN}
        documented = set(re.findall(r"`(invevolve_\w+)`", OPERATIONS.read_text()))
        assert {name for name in exported if name.startswith("invevolve_")} == documented

        assert [process.stop() for process in fleet.processes] == [0] * 4
        for process in (scheduler, fleet.certifier):
            assert {line.get("epoch") for line in process.log()} == {None, *ids}
        assert TOKEN not in str([process.log() for process in fleet.processes])
