"""The chart's controller, with the chart's rights, between a real API server and the real services.

Everything is done with kubectl, as a user would. Sales come from a table in PostgreSQL.
"""

import json
import subprocess

import pytest
import sqlalchemy as sa
import yaml

from invevolve_services.client import NotFoundError
from tests.deploy.cluster import Cluster
from tests.deploy.manifests import CHART, ROOT, Release
from tests.services import samples
from tests.services.fleet import eventually

pytestmark = pytest.mark.real_cluster

OWN = {"enabled": True, "namespaces": ["pop-ups", "shops"], "extraArgs": ["--poll-seconds=1"]}
EXAMPLE = yaml.safe_load((ROOT / "k8s" / "cohort.yaml").read_text())


class Shops:
    def __init__(self, server, cluster, erp):
        self.server, self.cluster, self.erp = server, cluster, erp
        self.kubeconfig = server.kubeconfig_of("invevolve", "invevolve-controller")
        self.start()

    def start(self):
        self.pod = self.cluster.start_controller(self.kubeconfig)
        eventually(lambda: not self.pod.is_running or self.pod.passes("startupProbe"), "its probe")
        assert self.pod.is_running, self.pod.log()

    def kubectl(self, *arguments, **options):
        return self.server.kubectl("--namespace=shops", *arguments, **options)

    def sell(self, days):
        rows = samples.table(8)
        engine = sa.create_engine(self.erp.replace("://", "+psycopg://"), poolclass=sa.NullPool)
        rows = rows[rows["date"].dt.day_of_year <= days]
        rows.to_sql("sales", engine, if_exists="replace", index=False)

    def apply(self, name, namespace="shops", **fields):
        spec = EXAMPLE["spec"] | {"rounds": 2, "gate": "none", "mode": "auto"} | fields
        self.server.apply(
            EXAMPLE | {"metadata": {"name": name, "namespace": namespace}, "spec": spec}
        )

    def unapplied(self):
        found = self.pod.samples("invevolve_resource_unapplied")
        return {sample.labels["cohort"] for sample in found if sample.value}

    def change(self, name, **fields):
        self.kubectl("patch", "icohort", name, "--type=merge", "-p", json.dumps({"spec": fields}))

    def wait(self, name, condition):
        self.kubectl("wait", f"icohort/{name}", f"--for={condition}", "--timeout=120s")
        found = self.server.get("icohort", name, "--namespace=shops")
        assert found["status"]["observedGeneration"] == found["metadata"]["generation"]
        return found["status"]


@pytest.fixture(scope="module")
def shops(server, postgres, tmp_path_factory):
    release, erp = Release("minimal", controller=OWN), postgres.new_database()
    for namespace in ("invevolve", "shops", "other", "pop-ups"):
        server.kubectl("create", "namespace", namespace)
    server.kubectl("apply", "--server-side", f"--filename={CHART / 'crds'}")
    server.kubectl("wait", "crd", "--all", "--for=condition=Established")
    server.apply(*(r for r in release if r["kind"] == "ServiceAccount" or "Role" in r["kind"]))
    with Cluster(release, tmp_path_factory.mktemp("pods"), postgres.new_database()) as cluster:
        shops = Shops(server, cluster, erp)
        shops.sell(200)
        for name in ("erp", "unlabelled"):
            shops.kubectl("create", "secret", "generic", name, f"--from-literal=url={erp}")
        shops.kubectl("label", "secret", "erp", "invevolve.io/source=true")
        yield shops
        print(shops.pod.log())


def message(status, kind):
    return next(each["message"] for each in status["conditions"] if each["type"] == kind)


def test_apply_change_approve_kill_and_delete(shops):
    shops.apply("grocery")
    first = shops.wait("grocery", "condition=Ready")
    header, row = (line.split() for line in shops.kubectl("get", "icohort").splitlines())
    assert header == ["NAME", "PHASE", "READY", "SKUS", "CERTIFIED", "REALISED", "AGE"]
    assert row[:4] == ["grocery", "Live", "True", "8"]

    shops.change("grocery", lostSaleCost=20, mode="approval")
    shops.wait("grocery", "jsonpath={.status.observedGeneration}=2")
    shops.pod.kill()
    shops.start()
    waiting = shops.wait("grocery", "condition=AwaitingApproval")
    assert waiting["liveEpoch"] == first["liveEpoch"]
    shops.pod.kill()
    shops.change("grocery", approve=waiting["awaitingEpoch"], reason="agreed with purchasing")
    shops.start()
    assert shops.wait("grocery", "condition=Ready")["liveEpoch"] == waiting["awaitingEpoch"]

    shops.sell(214)
    shops.kubectl("annotate", "icohort", "grocery", "invevolve.io/pull=now")
    shops.wait("grocery", "jsonpath={.status.today}=2017-08-03")
    eventually(lambda: "realisedSaving" in shops.wait("grocery", "condition=Ready"), "the watch")
    print(shops.kubectl("get", "icohort", "--output=wide"), shops.kubectl("get", "events"))
    events = shops.server.get("events", "--namespace=shops")["items"]
    assert {"Pulled", "Configured", "Deployed", "Live"} <= {event["reason"] for event in events}

    shops.pod.kill()
    shops.kubectl("delete", "icohort", "grocery", "--timeout=30s")
    shops.start()
    with shops.cluster.client() as client:
        orders = client.orders("shops.grocery", samples.stock(samples.sales(0, 214)))
        assert orders.epoch_id == waiting["awaitingEpoch"] and len(orders.orders) == 8
        entries = [entry for entry in client.audit("shops.grocery") if entry.action == "deployed"]
    assert len(entries) == 2 and "agreed with purchasing" in entries[-1].detail


def test_the_data_goes_with_a_resource_that_says_so_even_if_the_controller_was_down(shops):
    shops.apply("pop-up", deletionPolicy="Delete")
    shops.wait("pop-up", "condition=Ready")
    shops.pod.kill()
    shops.kubectl("delete", "icohort", "pop-up", "--wait=false")
    assert "pop-up" in shops.kubectl("get", "icohort")
    shops.start()
    eventually(lambda: "pop-up" not in shops.kubectl("get", "icohort"), "the finalizer")
    with shops.cluster.client() as client, pytest.raises(NotFoundError):
        client.status("shops.pop-up")


def test_a_secret_must_be_meant_for_it_and_a_wrong_type_is_refused_by_the_server(shops):
    shops.apply("borrowed", source={"sales": {"secretName": "unlabelled", "query": "sales"}})
    status = shops.wait("borrowed", "condition=Stalled")
    assert "lacks the label invevolve.io/source=true" in message(status, "SalesPulled")
    assert shops.pod.metric("invevolve_resource_unapplied", cohort="shops.borrowed") == 1
    for name, wrong in (("mode", "automatic"), ("leadTime", "five"), ("leadTime", 400)):
        with pytest.raises(AssertionError, match=name):
            shops.apply("typo", **{name: wrong})
    spelt = {"errorRate": "5%", "drift": 0.3, "orderDays": ["mon", 3], "knownAhead": "is_in_mailer"}
    shops.apply("spelt", **spelt, paused=True)
    assert shops.server.get("icohort", "spelt", "-n", "shops")["spec"].items() >= spelt.items()


def test_a_resource_that_is_deleted_while_the_watch_is_cut_is_forgotten(shops):
    shops.apply("unread", source={"sales": {"secretName": "missing", "query": "sales"}})
    eventually(lambda: "shops.unread" in shops.unapplied())
    shops.pod.process.suspend()
    shops.server.restart()
    shops.kubectl("delete", "icohort", "unread")
    shops.server.restart()  # a new server knows of no change before its start
    shops.pod.process.resume()
    eventually(lambda: "shops.unread" not in shops.unapplied())


def test_a_namespace_is_deleted_with_its_cohorts_data_and_the_other_teams_carry_on(shops):
    server, inside = shops.server, "--namespace=pop-ups"
    server.kubectl("create", "secret", "generic", "erp", f"--from-literal=url={shops.erp}", inside)
    server.kubectl("label", "secret", "erp", "invevolve.io/source=true", inside)
    shops.apply("stall", "pop-ups", deletionPolicy="Delete")
    server.kubectl("wait", "icohort/stall", "--for=condition=Ready", "--timeout=120s", inside)
    server.finalize_namespaces()
    shops.pod.kill()
    server.kubectl("delete", "namespace", "pop-ups", "--wait=false")
    eventually(lambda: not server.get("roles", inside)["items"], "its rights to go")
    shops.start()
    eventually(lambda: "pop-ups" not in server.kubectl("get", "namespaces"), "the namespace to go")
    with shops.cluster.client() as client, pytest.raises(NotFoundError):
        client.status("pop-ups.stall")

    shops.pod.kill()
    shops.start()
    shops.apply("later")
    assert shops.wait("later", "condition=Ready")["phase"] == "Live"
    assert "pop-ups.*" in shops.unapplied()


def test_it_installs_its_definition_and_leaves_a_later_one(shops):
    name, server = "crd/inventorycohorts.invevolve.io", shops.server
    path = "helm/invevolve/crds/inventorycohorts.yaml"
    released = subprocess.check_output(["git", "show", f"893e33c:{path}"], cwd=ROOT)

    def knows_todays_fields():
        shops.pod.kill()
        shops.start()
        return "lifoShare" in json.dumps(server.get(name)["spec"])

    for generation, is_upgraded in (("99", False), (None, True)):
        server.kubectl("delete", name, "--ignore-not-found")
        server.kubectl("create", "--filename=-", documents=[yaml.safe_load(released)])
        if generation:
            server.kubectl("annotate", name, f"invevolve.io/generation={generation}")
        assert knows_todays_fields() == is_upgraded
    server.kubectl("delete", name)
    assert knows_todays_fields()


def test_its_account_can_do_nothing_else_and_it_stops_on_sigterm(shops):
    for verb, kind, namespace in [
        ("get", "secrets", "invevolve"),
        ("list", "secrets", "shops"),
        ("get", "inventorycohorts", "other"),
        ("delete", "inventorycohorts", "shops"),
        ("patch", "rolebindings/invevolve-controller", "shops"),
    ]:
        asked = ("auth", "can-i", verb, kind, f"--namespace={namespace}")
        assert shops.server.kubectl(*asked, kubeconfig=shops.kubeconfig, check=False)[:2] == "no"
    shops.pod.process.terminate()
    assert shops.pod.exit_code() == 0
    assert all(json.loads(line)["level"] != "error" for line in shops.pod.log().splitlines())
