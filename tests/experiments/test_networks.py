"""These need torch: run `make test-networks`."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from benchmarks.experiments.neural.a3c import A3cSettings  # noqa: E402
from benchmarks.experiments.neural.e2e import E2eSettings, hindsight_orders  # noqa: E402
from benchmarks.experiments.neural.problem import arrays_of  # noqa: E402
from benchmarks.experiments.neural.shop import Shop  # noqa: E402
from benchmarks.experiments.neural.train import orders_of  # noqa: E402
from benchmarks.experiments.workspace import UNSEEN_DAYS, HeldBack  # noqa: E402
from invevolve.cohort import Cohort  # noqa: E402
from invevolve.cohort.history import SalesHistory  # noqa: E402
from invevolve.cohort.terms import Terms  # noqa: E402


@pytest.fixture(scope="module")
def spaces():
    torch.set_num_threads(1)
    demand = np.random.default_rng(0).poisson(12, (4, 1, 200)).astype(float)
    histories = (SalesHistory(("a",), date(2024, 1, 1), d, d >= 0) for d in demand)
    return [HeldBack(Cohort(history, (Terms(2, 1, 10),))) for history in histories]


def test_the_torch_model_costs_orders_as_the_simulator_does(spaces):
    arrays, days = arrays_of(spaces[:1]), spaces[0].unseen.window
    orders = np.random.default_rng(1).integers(0, 24, (1, days.periods)).astype(float)
    shop, costs = Shop.from_arrays(arrays), []

    def act(day, stock):
        order = torch.tensor(orders[:, [int(day) - days.start]]).float()
        costs.append(float(shop.step(day, stock, order)[0]))
        return order

    shop.run(act, days.start, torch.tensor(arrays["opening"]))
    assert np.mean(costs[-UNSEEN_DAYS:]) == pytest.approx(spaces[0].cost(orders)[0])


def test_the_hindsight_order_allows_for_lost_sales():
    assert hindsight_orders(torch.tensor([2.0, 6]), torch.tensor([9.0, 1, 8])) == 3


@pytest.mark.parametrize(
    ("settings", "length"), [(A3cSettings(updates=200), "updates"), (E2eSettings(), "steps")]
)
def test_training_lowers_the_cost_of_unseen_days(spaces, settings, length):
    def cost(settings):
        orders = orders_of(arrays_of(spaces), settings, seed=0).astype(float)
        return np.mean([space.cost(orders[[row]]) for row, space in enumerate(spaces)])

    assert cost(settings) < 0.8 * cost(replace(settings, **{length: 1}))


@pytest.mark.parametrize("settings", [A3cSettings(updates=5), E2eSettings(steps=5)])
def test_no_order_depends_on_its_own_day_or_a_later_one(spaces, settings):
    arrays = arrays_of(spaces)
    later = np.arange(200) >= 170
    changed = {**arrays, "demand": arrays["demand"] + 50 * later}
    usual, busy = (orders_of(given, settings, seed=0) for given in (arrays, changed))
    known = 171 - int(arrays["start"])
    assert np.array_equal(usual[:, :known], busy[:, :known])
    assert not np.array_equal(usual, busy)
