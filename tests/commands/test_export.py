"""An exported file, run by plain Python, orders what InvEvolve orders."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.deployment.export import export
from invevolve.forecasters.regression import fit_feature_model
from invevolve.policy.baselines import BASELINES
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation.accounting import account
from invevolve.replay.simulation.scenario import empty_stock
from invevolve.seams import Proposal
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render
from tests.cohorts import MONDAY, policy_source, promoted, replay

CLASHING = policy_source(
    "return rule(kwargs['forecast'][-1]) + SKU + sum(demand_history[-kwargs['days']:]) / 99",
    '"""Says \\"\\"\\" and \\\\."""\nSKU = 1; PARAMS = {"days": (2, 9)}\n'
    "def rule(x): return np.sqrt(x)",
)
NAMED = "def get_order_quantity(a, b, c, d, demand_mean=0, other=2): return demand_mean + other - a"
TERMS = {"pack_size": 6, "min_order": 10, "max_order": 70, "order_days": (0, 3)}


def exported(source, sku="tea", **terms):
    cohort = promoted(1, days=70, **terms)
    model = replace(fit_feature_model(cohort, 70), day=0)
    cohort = replace(cohort, models=(model,))
    fitted = Evaluator(cohort, LocalRunner()).tune(Proposal(source, "user"), 70).fitted(0)
    return cohort, fitted, export(fitted, cohort.terms[0], model.of_sku(0), sku, MONDAY, sku)


@pytest.mark.parametrize("terms", [{}, TERMS])
@pytest.mark.parametrize("source", [*BASELINES.values(), *map(render, SEEDS[::5]), CLASHING, NAMED])
def test_the_file_gives_the_same_orders(source, terms):
    cohort, fitted, text = exported(source, **terms)
    orders = replay(source, cohort, **fitted.values).orders
    ledger = account(cohort, cohort.rows, Window(0, 70), empty_stock(1), orders)
    module, promo = {}, cohort.history.features["promo"][0].tolist()
    exec(text, module)
    outside = [
        module["get_order_quantity"](
            ledger.on_hand[0, day],
            [orders[0, day - 1] if day else 0, 0],
            ledger.demand[0, :day].tolist(),
            2,
            past_promo=promo[:day],
            plan_promo=promo[day:],
        )
        for day in range(70)
    ]
    assert outside == orders[0].tolist()
    assert any(outside)


def test_the_file_is_itself_a_policy_that_compiles():
    cohort, fitted, text = exported(render(SEEDS[0]), **TERMS)
    again = replay(text, cohort)
    np.testing.assert_array_equal(
        again.orders, replay(fitted.source, cohort, **fitted.values).orders
    )
    assert not again.interpreted


def test_a_skus_name_stays_text_and_the_file_needs_nothing_installed(tmp_path):
    name = '"""\'\nraise SystemExit(3) # @rule \\'
    (tmp_path / "policy.py").write_text(exported(render(SEEDS[0]), sku=name)[2])
    code = "import policy; print(policy.SKU, policy.get_order_quantity(0, [0, 0], [9] * 30, 2) > 0)"
    ran = subprocess.run(
        [sys.executable, "-S", "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == f"{name} True\n"
