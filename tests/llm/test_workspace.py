"""What an agent finds in its workspace, and the feedback that it shares with the search."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.epoch.cohort import in_its_shop
from invevolve.epoch.context import Context
from invevolve.epoch.searching import run_search
from invevolve.epoch.settings import Seams
from invevolve.epoch.supply import suppliers_in
from invevolve.errors import PolicyError
from invevolve.forecasters.white_box import with_models
from invevolve.llm.evaluation import main
from invevolve.llm.prompt import describe_search, standing
from invevolve.llm.relay import Relay
from invevolve.llm.workbench import GUIDE, Workbench
from invevolve.llm.workspace import workspace_files
from invevolve.options import SearchOptions
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import Proposal, outcome_of
from invevolve.search.overfitting import allowance_for
from invevolve.search.proposals import Proposals
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.shop.scenario import Scenario
from invevolve.synthetic.shops import SHOPS
from invevolve_sandbox import Limits, SandboxShell
from tests.cohorts import policy_source, promoted
from tests.llm.searches import POLICY

# It overstocks the one SKU that sells over 100 a day.
LOPSIDED = POLICY.replace("    return", "    target += 25 * (expected > 200)\n    return")


class Submitting:
    def __init__(self):
        self.requests = []

    def propose(self, request):
        self.requests.append(request)
        return Proposals((Proposal(LOPSIDED, "agent"),))


def searched(gate="cohort"):
    """The requests before and after an agent's round, which follows two built-in ones."""
    cohort = promoted(skus=8, days=130)
    cohort.history.demand[5] += 100
    agent, settings = Submitting(), SearchOptions(rounds=4, gate=gate)
    context = Context(settings, Seams(Relay(BuiltinProposer(), 2, agent)))
    run_search(Evaluator(with_models(cohort), LocalRunner()), context, cohort.periods)
    return agent.requests


@pytest.fixture(scope="module")
def requests():
    return searched()


@pytest.fixture(scope="module")
def folder(requests, tmp_path_factory):
    files = {**workspace_files(requests[0]), "mine.py": LOPSIDED.encode()}
    return written(files, tmp_path_factory.mktemp("workspace"))


def written(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def test_the_built_in_rounds_champion_is_in_the_workspace(requests, folder):
    best = min(requests[0].pool, key=lambda candidate: candidate.score)
    assert best.proposal.proposer == "builtin" and requests[0].champion == best.id
    assert (folder / "baseline_policies/champion.py").read_text().endswith(best.proposal.source)


def test_the_script_says_of_a_policy_exactly_what_the_search_then_does(requests, folder, capsys):
    champion = next(c for c in requests[0].pool if c.id == requests[0].champion)
    submitted = requests[1].pool[-1]
    for _ in ("afresh", "from its saved rivals"):
        main(folder, [str(folder / "mine.py"), str(folder / "baseline_policies/champion.py")])
        printed = capsys.readouterr().out
        for line in (standing(submitted, requests[1]), *submitted.feedback.splitlines()):
            assert line in printed and line in describe_search(requests[1])
        assert standing(champion, requests[0]) in printed


def test_feedback_names_the_sku_and_the_kind_of_cost_that_make_the_loss(requests, folder, capsys):
    worst = re.search(
        r'loses most on: "(\w+)" (\S+)% \(holding (\S+)%, lost sales (\S+)%',
        requests[1].pool[-1].feedback,
    )
    total, holding, lost = map(float, worst.groups()[1:])
    assert worst[1] == "sku00005" and holding >= total > 1
    assert holding + lost == pytest.approx(total, abs=0.02)
    assert "worst days: 2024-" in requests[1].pool[-1].feedback
    main(folder, [str(folder / "mine.py"), "--per-sku"])
    assert 'of its total:\n  "sku00005"' in capsys.readouterr().out


def test_validation_gives_later_days_with_their_noise_and_the_gates_bound(requests, folder):
    champion = (folder / "baseline_policies/champion.py").read_text()
    text = str(Workbench(folder).replay(champion.replace("return order", "return order + 1")))
    assert "validation, on the last 35 days" in text
    assert re.search(r"champion's: \S+% ± \S+% \(one standard error\), \w+ the noise", text)
    saving, bound = map(float, re.search(r"saves (\S+)% .* at least (\S+)%", text).groups())
    assert saving > bound > 0
    rivals = Workbench(folder)._pool.validation.rivals
    cohort = requests[0].cohort
    later = Scenario.warmed(cohort, cohort.rows, Window(cohort.periods - 35, cohort.periods))
    reference, rival = (outcome_of(later, orders).cost.mean() for orders in rivals.values())
    own = rival * (1 + float(re.search(r"champion's: (\S+)% ±", text)[1]) / 100)
    assert saving == pytest.approx(100 * (1 - own / reference), abs=0.1)


def test_under_a_per_sku_gate_feedback_counts_the_skus_that_pass():
    request = searched("block-t")[1]
    assert max(candidate.passes for candidate in request.pool) > 0
    assert re.search(r"passes the gate for [1-8] of 8 SKUs", text := describe_search(request))
    assert "gate's bound" not in text


def test_constants_and_length_count_in_the_ranking(requests):
    def allowance(body):
        return allowance_for(Policy.parse(policy_source(body)), 100, 50, written_here=True)

    assert allowance(f"return sum({np.linspace(3, 9, 80).tolist()})") > 0.04
    assert allowance("x = 1\n" * 90 + "return x") > 0.01 > allowance("return 3") > 0
    submitted = requests[1].pool[-1]
    plain = allowance_for(Policy.parse(LOPSIDED), skus=1, cycles=1e9)
    assert submitted.score > submitted.cost * (1 + plain + 2 * 0.0005)


def test_values_can_be_fixed_and_tuning_cut_short(folder, capsys):
    mine = str(folder / "mine.py")
    assert main(folder, [mine, "--set", "z=2.5"]) == main(folder, [mine, "--trials", "1"]) == 0
    assert main(folder, [mine, "--set", "y=1"]) == 1
    fixed, short, unknown = capsys.readouterr().out.split("mine.py:")[1:]
    assert "z = 2.5\n" in fixed and "stopped after 1 sets" in short and "named y" in unknown


def test_code_that_cannot_be_compiled_is_named_before_any_time_is_spent_on_it(folder):
    source = policy_source("for day in range(lead_time):\n    last = day\nreturn last")
    with pytest.raises(PolicyError, match=r"line 5: .* last, which may be unset.* rewrite"):
        Workbench(folder).replay(source)
    assert "ran slowly" in str(Workbench(folder).replay(source, trials=1))


def test_the_arrays_are_what_a_policy_sees(folder):
    problem = Workbench(folder)
    run = problem.replay(policy_source('return kwargs["forecast"][2] + kwargs["level_slow"]'))
    wanted = problem.input("forecast")[:, :, 2] + problem.input("level_slow")
    assert (run.orders == np.floor(wanted + 0.5)).all()
    assert run.cost.shape == problem.demand.shape == (8, len(problem.dates))
    assert (run.cost == run.left + 10 * run.lost).all()


def test_the_guides_example_runs_in_the_sandbox_which_states_its_limit(requests):
    files = workspace_files(replace(requests[0], scoring=None))
    assert GUIDE.encode() in files["problem_description.md"]
    with closing(SandboxShell(Limits(seconds=250)).open(files)) as workspace:
        done = workspace.run(f"python3 - <<'END'\n{GUIDE}END\necho $COMMAND_SECONDS")
    assert done.status == 0 and "z = 1\n" in done.output and done.output.endswith("250\n")


@pytest.fixture(scope="module")
def real_shop(tmp_path_factory):
    """Stock that keeps for three days, an order cost, and deliveries that come late."""
    cohort = promoted(1, days=130, shelf_life=3, waste_cost=4, order_cost=9, lifo_share=0.5)
    cohort = SHOPS["late"](cohort, np.random.default_rng(0))
    cohort, agent = with_models(in_its_shop(cohort, suppliers_in(cohort))), Submitting()
    context = Context(SearchOptions(rounds=3), Seams(Relay(BuiltinProposer(), 2, agent)))
    run_search(Evaluator(cohort, LocalRunner()), context, cohort.periods)
    return written(workspace_files(agent.requests[0]), tmp_path_factory.mktemp("real"))


def test_the_objective_and_the_scores_have_every_cost(real_shop):
    text = (real_shop / "problem_description.md").read_text()
    assert "+ waste_cost * units thrown away + order_cost * orders placed." in text
    assert re.search(r"1 SKUs: delay_mean \S+, delay_sd", text) and "reference costs" not in text
    found = re.search(
        r"champion\): .* cost (\S+) \(holding (\S+), lost sales (\S+), waste (\S+), "
        r"order costs (\S+)\)",
        text,
    )
    total, *parts = map(float, found.groups())
    assert sum(parts) == pytest.approx(total, rel=1e-3) and min(parts) > 0
    run = Workbench(real_shop).champion
    assert run.cost.mean() == pytest.approx(total, rel=1e-4)
    assert run.costs["ordering"].mean() == pytest.approx(parts[-1], rel=1e-3)


def test_ages_and_deliveries_are_arrays_that_add_up(real_shop):
    problem = Workbench(real_shop)
    run = problem.replay(policy_source('return 9 + kwargs["expiring"][0]'))
    assert (run.orders == 9 + run.expiring[:, :, 0]).all() and run.expiring[:, :, 0].any()
    assert (run.expiring.sum(axis=2) == run.on_hand).all()
    delay = problem.deliveries["delay"]
    assert delay.mask[0, -2:].all() and 0 < delay.mean() < 5
    assert problem.terms["order_cost"] == [9] and problem.plans["promo"].shape[1] > 130


def test_a_rule_sees_four_weeks_of_plans(folder):
    problem = Workbench(folder)
    long, short = problem.input("long_multipliers"), problem.input("multipliers")
    assert long.shape == (8, 130, 30) and (long[:, :, :3] == short).all()
    is_promoted = problem.plans["promo"][:, 125:135] > 0
    assert long[:, 100:110, 25][is_promoted].min() > long[:, 100:110, 25][~is_promoted].max()
    run = problem.replay(policy_source('return 10 * kwargs["long_multipliers"][-1]'))
    assert (run.orders == np.floor(10 * long[:, :, -1] + 0.5)).all()
