"""A term's way from a scripted model through the screen and the gate to an order and a file."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.orders.desk import Desk
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Replay
from invevolve.synthetic.shops import SHOPS
from invevolve_sandbox import SandboxRunner
from tests.cohorts import COSTS, frame_of, promoted, purchase_list
from tests.llm import commands
from tests.llm.scripted_server import MODEL, ScriptedServer, say
from tests.services.samples import stock as stock_lines
from tests.terms.planted import NOISE, ROTA, RULE, with_rota

PEEKING = "\n\ndef term_peek(demand):\n    return demand\n"
OPTIONS = {**COSTS, "known_ahead": "promo"}


def evolved(folder, cohort, *replies):
    frame_of(cohort).to_csv(folder / "sales.csv", index=False)
    with ScriptedServer([say(f"```python\n{source}```") for source in replies]) as server:
        done = commands.invevolve(
            *("evolve", folder / "sales.csv", *commands.COSTS, "--known-ahead", "promo", "--json"),
            *("--llm-url", server.url, "--llm-model", MODEL, "--llm-concurrency", 1),
            *("--rounds", len(replies), "--out", folder / "out", "--library", folder / "library"),
        )
    return commands.summary_of(done), server.requests[-1]["messages"][-1]["content"]


def stock_of(cohort):
    return pd.DataFrame({"sku": cohort.skus, "on_hand": 12})


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    return folder, *evolved(folder, with_rota(), RULE + PEEKING, RULE + NOISE + ROTA, RULE)


def test_a_useful_term_is_certified_and_named_and_one_of_noise_is_left_out(planted):
    folder, summary, prompt = planted
    assert {(s["status"], s["forecaster"][:6]) for s in summary["skus"]} == {
        ("certified", "terms-")
    }
    assert "term rota: forecast error -" in prompt and "dropped, as no sure gain" in prompt
    file = next((folder / "out").rglob("policies/sku00000.py")).read_text()
    assert "def term_rota" in file and "moon" not in file
    report = (folder / "out" / "report.html").read_text()
    assert "rota (forecast term)" in report and "its own terms (rota)" in report
    assert "moon" not in report


def test_a_term_that_reads_the_future_is_refused_and_the_model_is_told(planted):
    _, summary, prompt = planted
    assert (summary["candidates"]["proposed"], summary["candidates"]["valid"]) == (3, 2)
    assert "term peek: demand is not known when a period is ordered for" in prompt


def test_without_the_effect_no_term_is_deployed(tmp_path):
    summary, _ = evolved(tmp_path, promoted(days=260), RULE + ROTA + NOISE)
    assert {sku["forecaster"] for sku in summary["skus"]} == {"plain"}
    assert not any("term_" in path.read_text() for path in (tmp_path / "out").rglob("*.py"))


def test_later_orders_the_plan_and_the_exported_file_follow_the_term(planted):
    out, later = planted[0] / "out", with_rota(days=260).until(260)
    sales, stock = frame_of(later), stock_of(later)
    with SandboxRunner() as runner:
        lines = invevolve.order(out, sales, stock, runner=runner, preview=True)
        plan = invevolve.plan(out, sales, stock, runner=runner, periods=10)
    file = runpy.run_path(str(next(out.rglob("policies/sku00003.py"))))["get_order_quantity"]
    assert file(12, [0, 0], later.history.demand[3].tolist(), 2) == lines.order[3] > 0
    totals = plan.groupby("date").demand.sum()
    is_on = (pd.to_datetime(totals.index) - pd.Timestamp(0)).days % 10 < 5
    assert totals[is_on].mean() > 1.5 * totals[~is_on].mean()


def test_a_term_travels_through_the_library(planted, tmp_path):
    (path,) = (planted[0] / "library").iterdir()
    assert json.loads(path.read_text())["source"] == RULE + ROTA
    with SandboxRunner() as runner:
        found = invevolve.evolve(
            frame_of(with_rota(days=330, seed=5)),
            seams=Seams(runner=runner),
            **OPTIONS | {"library": str(path.parent), "rounds": 2},
        )
    assert set(found.skus.status) == {"certified"} and found.skus.forecaster[0].startswith("terms-")


def test_the_next_epoch_keeps_the_term_without_the_model(planted):
    result = invevolve.jobs.Policies.load(planted[0] / "out").results["default"]
    later = run_epoch(with_rota(days=290), SearchOptions(rounds=2), Seams(), result).result
    assert later.rule.source == RULE + ROTA and later.basis


def test_the_built_in_search_finds_a_payday():
    cohort = SHOPS["payday"](promoted(days=300), np.random.default_rng(0))
    result = run_epoch(cohort, SearchOptions(rounds=12), Seams()).result
    assert result.basis and result.shared_by(result.rule.forecaster).terms == ("payday",)


def test_a_users_own_policy_may_have_terms():
    sales = frame_of(with_rota(4, days=150))
    rule = RULE.replace("SHARED_PARAMS", "UNUSED").replace('kwargs["extra_units"]', "0")
    for name in ("softness", "safety", "coverage", "stock_weight"):
        rule = rule.replace(f'kwargs["{name}"]', "1")
    plain, own = (invevolve.simulate(s, sales, **OPTIONS).average_cost for s in (rule, rule + ROTA))
    assert (own < 0.9 * plain).all()
    costs = [
        invevolve.backtest(sales, start="2024-05-01", reference=source, rounds=0, **OPTIONS).summary
        for source in (rule, rule + ROTA)
    ]
    assert costs[1]["reference_cost"] < 0.9 * costs[0]["reference_cost"]


class Flaky(LocalRunner):
    is_down = True

    def run(self, cohort, trials):
        if self.is_down and trials[0].term:
            return [Replay.failed(trial, "the sandbox is unavailable") for trial in trials]
        return super().run(cohort, trials)


def test_while_terms_cannot_run_the_reference_orders(planted):
    result = invevolve.jobs.Policies.load(planted[0] / "out").results["default"]
    history, runner = with_rota().history, Flaky()
    desk, stock = Desk({"default": result}, history, runner), stock_lines(history)
    on_reference = purchase_list(result.rolled_back(""), history, stock).lines
    lines = desk.purchase_list(stock).lines
    assert [line.order for line in lines] == [line.order for line in on_reference]
    assert "term rota: the sandbox is unavailable" in lines[0].reason
    runner.is_down = False
    assert desk.purchase_list(stock).lines == purchase_list(result, history, stock).lines != lines


def test_an_order_needs_no_item_table_to_know_what_a_sku_is():
    cohort = with_rota(4, days=120)
    term = ROTA.replace("(day_number)", "(day_number, described_as_oat)").replace(
        "return ", "return described_as_oat and "
    )
    options = SearchOptions(rounds=0, reference=RULE + term)
    result = run_epoch(cohort, options, Seams()).result.rolled_back("")
    bare, stock = replace(cohort.history, items={}), stock_lines(cohort.history)
    told, untold = (purchase_list(result, sales, stock).lines for sales in (cohort.history, bare))
    assert [line.forecast for line in told] == [line.forecast for line in untold]
    assert result.skus[0].models[result.skus[0].reference.forecaster].effects["term:rota"][0] > 0.3
