"""An exported file, run by plain Python, orders what InvEvolve orders."""

import ast
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.export import Records, export
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import Proposal
from invevolve.search.proposers.recipe import PRESET, SEEDS
from invevolve.search.proposers.rendering import render
from invevolve.shop.ledger import account
from invevolve.shop.state import Stock
from invevolve.stockouts.true_demand import with_true_demand
from tests.cohorts import policy_source, promoted, replay, seasonal, with_given_forecast
from tests.terms.planted import EVERY_INPUT, with_rota

CLASHING = policy_source(
    "return rule(kwargs['forecast'][-1]) + SKU + sum(demand_history[-kwargs['days']:]) / 99",
    '"""Says \\"\\"\\" and \\\\."""\nSKU = 1; PARAMS = {"days": (2, 9)}\n'
    "def rule(x): return observe(x)\ndef observe(x): return np.sqrt(x)",
)
NAMED = "def get_order_quantity(a, b, c, d, demand_mean=0, other=2): return demand_mean + other - a"
TERMS = {"pack_size": 6, "min_order": 10, "max_order": 70, "order_days": (0, 3)}
STANDARD = render(SEEDS[0])


class Exported:
    """The first SKU's file for a rule, from an epoch `later` periods before the cohort's end."""

    def __init__(self, cohort, source, forecaster="plain", later=0, name=None, **settings):
        self.cohort, _ = with_true_demand(cohort, infer=False)
        past = self.cohort.until(cohort.periods - later)
        epoch = run_epoch(past, SearchOptions(rounds=2, **settings), Seams())
        proposal = epoch.evaluator.paired(Proposal(source, "user"), forecaster)
        fitted = epoch.evaluator.tune(proposal, past.periods).fitted(0)
        model = epoch.evaluator.seen_by(fitted).models[-1]
        skus = tuple(
            replace(
                sku,
                deployed=fitted,
                models={fitted.forecaster: model.by_sku()[row]},
                comparator=fitted,
            )
            for row, sku in enumerate(epoch.result.skus)
        )
        skus = tuple(replace(sku, reference=fitted) for sku in skus)
        result = replace(epoch.result, skus=skus, shared={fitted.forecaster: model.shared})
        self.deployment = Deployment(result, self.cohort.history, LocalRunner())
        sku, history = replace(skus[0], sku=name or skus[0].sku), past.history
        history = replace(history, skus=(sku.sku, *history.skus[1:]))
        self.text = export(result, sku, fitted, sku.sku, Records(result, history))
        exec(self.text, module := {})
        self.order = module["get_order_quantity"]

    def both(self, days, inputs=lambda day: {}):
        """What the file orders on each of the last days, and what InvEvolve does."""
        cohort, deployment = self.cohort, self.deployment
        window = Window(cohort.periods - days, cohort.periods)
        stock = Stock.empty(len(cohort.skus))
        ordered, _ = deployment.orders(deployment.deployed, window, stock)
        ledger = account(cohort, cohort.rows, window, stock, ordered)
        orders, sales = ledger.orders[0].tolist(), cohort.history.sales[0].tolist()
        outside = [
            self.order(
                ledger.on_hand[0, at],
                [orders[at - 1] if at else 0, 0],
                sales[:day],
                2,
                **inputs(day),
            )
            for at, day in enumerate(range(window.start, window.stop))
        ]
        assert any(orders)
        return outside, orders


@cache
def standard():
    return Exported(promoted(1, days=70, **TERMS), STANDARD)


@pytest.mark.parametrize("terms", [{}, TERMS])
@pytest.mark.parametrize(
    "source",
    [
        *BASELINES.values(),
        STANDARD,
        render(PRESET),
        render(SEEDS[0].changed(target="quantile")),
        CLASHING,
        NAMED,
    ],
)
def test_the_file_gives_the_same_orders(source, terms):
    file = Exported(promoted(1, days=70, **terms), source, later=25)
    promo = file.cohort.history.features["promo"][0].tolist()
    outside, inside = file.both(
        70, lambda day: {"past_promo": promo[:day], "plan_promo": promo[day:]}
    )
    assert outside == inside


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_seasons_holidays_and_stock_outs_are_in_the_file(period):
    file = Exported(seasonal(period), STANDARD, "seasonal", later=6, holidays="DE-BY")
    promo, empty = file.cohort.history.features["promo"][0], file.cohort.history.cut_short[0]
    assert empty[-12:-1].any()
    assert "SEASON_MULTIPLIERS" in file.text and "EVENT_MULTIPLIERS" in file.text

    def inputs(day):
        return {"past_promo": promo[:day], "plan_promo": promo[day:], "past_stock_out": empty[:day]}

    outside, inside = file.both(12, inputs)
    assert outside == inside


@pytest.mark.parametrize("give_past", [False, True])
def test_with_the_plan_left_out_it_orders_what_invevolve_does_without_one(give_past):
    cohort = seasonal("day")
    features = {name: table[:, : cohort.periods] for name, table in cohort.history.features.items()}
    file = Exported(replace(cohort, history=replace(cohort.history, features=features)), STANDARD)
    deployment, today = file.deployment, Window(cohort.periods, cohort.periods + 1)
    expected = deployment.orders(deployment.deployed, today, Stock.empty(len(cohort.skus)))[0][0, 0]
    inputs = {"past_promo": features["promo"][0].tolist()} if give_past else {}
    assert file.order(0, [0, 0], cohort.history.demand[0].tolist(), 2, **inputs) == expected > 0
    assert "past_promo, plan_promo" in ast.get_docstring(ast.parse(file.text))


def test_a_policy_on_the_users_forecast_takes_it_as_an_input_and_says_if_it_is_missing():
    file = Exported(with_given_forecast(promoted(3, days=90)), STANDARD, "given", later=5)
    demand, promo = file.cohort.history.demand[0], file.cohort.history.features["promo"][0]
    truth = [*demand, *demand[:2]]
    outside, inside = file.both(5, lambda day: {"forecast": truth[day:], "past_promo": promo[:day]})
    assert outside[:3] == inside[:3]
    with pytest.raises(ValueError, match="the forecast is missing"):
        file.order(0, [0, 0], demand.tolist(), 2)


def test_the_file_is_itself_a_policy_that_compiles():
    file = standard()
    again = replay(file.text, file.cohort)
    np.testing.assert_array_equal(again.orders[0], file.both(70)[1])
    assert not again.interpreted


@pytest.mark.parametrize("source", [BASELINES["base-stock"], STANDARD])
def test_the_file_has_no_name_that_it_does_not_use(source):
    tree = ast.parse(Exported(promoted(1, days=70), source).text)
    used = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    defined = {n.targets[0].id for n in tree.body if isinstance(n, ast.Assign)}
    defined |= {n.name for n in tree.body if isinstance(n, ast.FunctionDef)}
    defined |= {n.names[0].name for n in tree.body if isinstance(n, ast.Import)}
    assert defined - used == {"SKU", "STATUS", "get_order_quantity"}


def test_a_skus_name_stays_text_and_the_file_needs_nothing_installed(tmp_path):
    name = '"""\'\nraise SystemExit(3) # @rule \\'
    (tmp_path / "policy.py").write_text(Exported(promoted(1, days=70), STANDARD, name=name).text)
    code = "import policy; print(policy.SKU, policy.get_order_quantity(0, [0, 0], [9] * 30, 2) > 0)"
    ran = subprocess.run(
        [sys.executable, "-S", "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == f"{name} True\n"


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_forecast_terms_and_long_multipliers_are_in_the_file(period):
    cohort = with_rota(3, days=70)
    cohort = replace(cohort, history=replace(cohort.history, period=period))
    source = STANDARD.replace("return order", 'return order + 9 * kwargs["long_multipliers"][-1]')
    file = Exported(cohort, source + EVERY_INPUT, later=12)
    history = file.cohort.history
    promo, noted = history.features["promo"], np.isin(np.arange(70), [20, 61]) * 1.0
    assert file.text.count("TERM_EFFECT_OF_") == 6 and "past_notes_on_fair: its" in file.text

    def inputs(day):
        plans = {"promo": promo[0], "group_promo": promo.mean(axis=0)}
        past = {**plans, "group_demand": history.demand.mean(axis=0), "notes_on_fair": noted}
        given = {f"plan_{name}": values[day:].tolist() for name, values in plans.items()}
        return given | {f"past_{name}": values[:day].tolist() for name, values in past.items()}

    outside, inside = file.both(20, inputs)
    assert outside == inside
