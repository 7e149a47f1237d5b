"""Forecast terms run in the sandbox service, and give what they give on a laptop."""

import pytest

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.sandbox.runners import RemoteRunner
from invevolve_services.v1.sandbox_pb2_grpc import SandboxServiceStub
from tests.services import samples
from tests.services.desk import NAME, local_orders
from tests.terms.planted import EVERY_INPUT, RULE

SOURCE = RULE + EVERY_INPUT.replace("promo", "is_in_mailer")


def epoch(seams):
    options = SearchOptions(rounds=0, reference=SOURCE, holidays="US")
    return run_epoch(samples.cohort(200), options, seams).result


@pytest.fixture(scope="module")
def result():
    return epoch(Seams())


def test_an_epoch_over_grpc_is_the_laptops(result, sandbox):
    assert epoch(Seams(runner=RemoteRunner(Replicas(sandbox, SandboxServiceStub)))) == result
    assert result.shared_by(result.skus[0].reference.forecaster).terms == ("dates", "plans", "news")


def test_served_orders_and_the_exported_file_are_the_laptops(result, lite):
    result = result.rolled_back("")
    lite.evolve(result)
    assert lite.quantities() == local_orders(result) and any(local_orders(result))
    sku = result.skus[0].sku
    line = lite.client.order(NAME, sku, on_hand=0)
    assert line.quantity and "TERM_EFFECT_OF_news" in lite.client.sku(NAME, sku).policy
