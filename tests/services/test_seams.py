"""One contract for each seam, run against the in-process class and the gRPC client."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client import REGISTRY

from invevolve.cohort import Window
from invevolve.deployment.storage import dump_result
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.forecasters.white_box import with_models
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Entry, Evidence, Gate
from invevolve.llm.shell import ShellError
from invevolve.options import SearchOptions
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.policy.policy import Policy
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.shop.state import Stock
from invevolve_sandbox import Limits, SandboxShell
from invevolve_services.certifier import Certifier, RemoteCertifier
from invevolve_services.generator import Generator, RemoteProposer
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.sandbox.runners import RemoteOrderRunner, RemoteRunner
from invevolve_services.sandbox.service import Sandbox
from invevolve_services.sandbox.shell import RemoteShell
from invevolve_services.v1.certifier_pb2_grpc import CertifierServiceStub
from invevolve_services.v1.generator_pb2_grpc import GeneratorServiceStub
from invevolve_services.v1.sandbox_pb2_grpc import SandboxServiceStub
from tests.llm.searches import POLICY, request_for
from tests.services import samples

DAYS = Window(0, 200)
# Within the validator's limits for one order, and hours of work over a whole trial.
ENDLESS = f"""{SIGNATURE}
    total = on_hand_inventory
    for turn in range(10_000):
        total = np.sum(np.sqrt(np.arange(90_000) + total % 7 + turn))
    return total % 7
"""


@pytest.fixture(scope="module")
def cohort():
    return with_models(samples.cohort(DAYS.stop))


@pytest.fixture(scope="module")
def remote(listen, sandbox):
    """Two sandbox replicas, over which even eight SKUs are sharded."""
    address = listen(Generator(BuiltinProposer(), "builtin"), Certifier(), Sandbox())
    return Seams(
        RemoteProposer(Replicas(address, GeneratorServiceStub)),
        RemoteRunner(Replicas(f"{sandbox},{address}", SandboxServiceStub), smallest_shard=3),
        RemoteCertifier(Replicas(address, CertifierServiceStub)),
    )


@pytest.fixture(params=["in-process", "grpc"])
def seams(request, remote):
    return remote if request.param == "grpc" else Seams()


@pytest.fixture(params=["in-process", "grpc"])
def shell(request, sandbox):
    if request.param == "grpc":
        return RemoteShell(Replicas(sandbox, SandboxServiceStub))
    return SandboxShell()


def trial(source, cohort, **fields):
    return Trial(source, cohort.rows, DAYS, Stock.empty(len(cohort.skus)), **fields)


def evidence(cohort, gate="cohort"):
    units = len(cohort.skus) if Gate(gate).per_sku else 1
    clairvoyant = np.roll(cohort.history.demand, -5, axis=1)
    entries = (Entry("clairvoyant", clairvoyant), Entry("glut", clairvoyant + 50))
    opening, never = Stock.empty(len(cohort.skus)), np.zeros(clairvoyant.shape)
    return Evidence(cohort, DAYS, 30, opening, never, entries, Gate(gate), np.zeros(units), True, 2)


def runs(code):
    labels = {"service": "sandbox", "method": "Run", "code": code}
    return REGISTRY.get_sample_value("invevolve_rpc_requests_total", labels) or 0


def test_a_proposer_gives_a_valid_policy_that_depends_on_the_request_alone(seams):
    proposals = seams.proposer.propose(request_for(seed=2**63 - 1))
    assert Policy.parse(proposals.items[0].source).parameters
    assert proposals == BuiltinProposer().propose(request_for(seed=2**63 - 1))


def test_a_runner_replays_fixed_values_and_tunes_the_rest(seams, cohort):
    fixed = trial(BASELINES["constant-order"], cohort, values={"quantity": cohort.rows + 1.0})
    tuned = [trial(source, cohort, fit=DAYS) for source in (BASELINES["base-stock"], POLICY)]
    constant, per_sku, shared = seams.runner.run(cohort, [fixed, *tuned])
    assert (constant.orders == cohort.rows[:, None] + 1).all()
    assert len(set(per_sku.values["level"])) > 1 and len(set(shared.values["z"])) == 1
    for replay, local in zip((per_sku, shared), LocalRunner().run(cohort, tuned), strict=True):
        assert np.array_equal(replay.orders, local.orders)


def test_a_runner_reports_a_bad_policy_without_raising(seams, cohort):
    picky = f'PARAMS = {{"a": (0, 9)}}\n{SIGNATURE}\n    return kwargs["a"] / kwargs["b"]\n'
    divisors = {"b": (cohort.rows != 6) * 1.0}
    trials = [trial("import os", cohort), trial(picky, cohort, fit=DAYS, values=divisors)]
    invalid, failing = seams.runner.run(cohort, trials)
    assert set(invalid.failures) == set(cohort.rows) and not invalid.orders.any()
    assert set(failing.failures) == {6} and failing.orders[5].any()


@pytest.mark.parametrize("gate", ["cohort", "block-t"])
def test_a_certifier_passes_the_better_policy(seams, cohort, gate):
    certificates = seams.certifier.certify(evidence(cohort, gate))
    assert len(certificates) == (1 if gate == "cohort" else len(cohort.skus))
    assert {c.policy_id for c in certificates} - {None} == {"clairvoyant"}
    assert certificates == LocalCertifier().certify(evidence(cohort, gate))


def test_a_workspace_keeps_files_between_commands_until_it_is_closed(shell):
    with closing(shell.open({"data/large": bytes(3_000_000)})) as workspace:
        result = workspace.run("wc -c < data/large | tee size; : > empty; exit 3")
        assert (result.output, result.status, result.stopped) == ("3000000\n", 3, "")
        assert [workspace.read(n) for n in ("size", "empty", "no")] == [b"3000000\n", b"", None]
    with pytest.raises(ShellError):
        workspace.run("true")
    with pytest.raises(InputError, match="not a path inside"):
        shell.open({"../outside": b""})


@pytest.mark.parametrize("gate", ["cohort", "block-t"])
def test_an_epoch_comes_out_the_same_over_grpc(remote, gate):
    cohort, settings = samples.cohort(200), SearchOptions(rounds=3, gate=gate, seed=7)
    here, there = (run_epoch(cohort, settings, seams).result for seams in (Seams(), remote))
    assert here.search.valid == 3 and here.certificates
    assert dump_result(there) == dump_result(here)


def test_a_fit_is_sharded_and_each_replica_gets_the_cohort_once(remote):
    cohort = samples.cohort(201)
    misses, answers = runs("NOT_FOUND"), runs("OK")
    for _ in range(3):
        remote.runner.run(cohort, [trial(BASELINES["base-stock"], cohort, fit=DAYS)])
    assert (runs("NOT_FOUND") - misses, runs("OK") - answers) == (2, 6)


def test_a_full_sandbox_keeps_the_newest_cohort_and_is_sent_an_older_one_again(listen, monkeypatch):
    monkeypatch.setattr("invevolve_services.sandbox.service._VALUES_KEPT", 1)
    runner = RemoteRunner(Replicas(listen(Sandbox()), SandboxServiceStub))
    older, newer = samples.cohort(200), samples.cohort(201)
    misses = runs("NOT_FOUND")
    first, *_, again = (
        runner.run(cohort, [trial(BASELINES["base-stock"], cohort, fit=DAYS)])[0]
        for cohort in (older, newer, newer, older)
    )
    assert runs("NOT_FOUND") - misses == 3
    assert first.orders.any() and np.array_equal(first.orders, again.orders)


def test_orders_on_different_cohorts_do_not_mix(sandbox, cohort):
    runner = RemoteOrderRunner(Replicas(sandbox, SandboxServiceStub))
    for row in (0, 3):
        one = cohort.select(np.array([row]))
        trials = [trial(POLICY, one, values={"z": np.ones(1)})]
        (there,), (here,) = runner.run(one, trials), LocalRunner().run(one, trials)
        assert here.orders.any() and np.array_equal(there.orders, here.orders)


def test_a_policy_that_overruns_is_stopped_and_counted(listen, cohort):
    runner = RemoteRunner(Replicas(listen(Sandbox(Limits(seconds=0.2))), SandboxServiceStub))
    counted = REGISTRY.get_sample_value("invevolve_sandbox_kills_total", {"reason": "time"})
    (replay,) = runner.run(cohort, [trial(ENDLESS, cohort)])
    assert "time limit of 0.2 s" in replay.failures[0]
    assert REGISTRY.get_sample_value("invevolve_sandbox_kills_total", {"reason": "time"}) > counted


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"rows": np.arange(1, 9)}, r"trials\[0\].rows"),
        ({"window": Window(0, 999)}, r"trials\[0\].window"),
        ({"fit": Window(-1, 9)}, r"trials\[0\].fit"),
        ({"tuner": "lucky"}, r"trials\[0\].tuner: must be one of"),
    ],
)
def test_a_bad_trial_is_refused_by_field(remote, cohort, fields, named):
    with pytest.raises(InputError, match=named):
        remote.runner.run(cohort, [replace(trial(POLICY, cohort), **fields)])


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"reference_orders": np.zeros((8, 3))}, "reference_orders: needs the shape"),
        ({"entries": (Entry("x", np.full((8, 200), np.nan)),)}, r"entries\[0\].orders"),
        ({"shift_margins": np.array([-1.0])}, "shift_margins"),
        ({"opening": Stock.empty(2)}, "opening.on_hand"),
        ({"scored_from": 200}, "scored_from"),
    ],
)
def test_bad_evidence_is_refused_by_field(remote, cohort, fields, named):
    with pytest.raises(InputError, match=named):
        remote.certifier.certify(replace(evidence(cohort), **fields))
