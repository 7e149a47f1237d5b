import re
from dataclasses import replace

import pytest

from invevolve.llm.briefing import DETAILS
from invevolve.llm.lineage import Lineage
from invevolve.llm.parents import advice_for, choose_parent
from invevolve.llm.prompt import candidate_prompt
from invevolve.llm.proposer import ModelProposer
from invevolve.llm.relay import Relay
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Proposals, Rejection
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render
from tests.cohorts import items_of
from tests.llm.scripted_server import ScriptedServer, say
from tests.llm.searches import POLICY, candidate, promoted_cohort, quick_client, request_for


def text_of(request, **options):
    return candidate_prompt(request, **options)[-1]["content"]


def test_the_prompt_holds_what_a_model_needs():
    champion = candidate(POLICY, 12.5, "model", round=1)
    refused = Rejection(Proposal("x = 1\nimport os\n", "model"), 2, "invalid", "line 2: no os")
    request = request_for(extra=[champion], champion=champion.id, rejections=(refused,), round=3)
    text = text_of(request)
    for part in (
        *("3 SKUs", "lead_time: 2", "lost_sale_cost: 10", "Daily mean", "promoted (known ahead)"),
        *("plan_promoted", "Oat milk sku-1", "Dairy", '2024-01-31, "sku-0": "Street festival"'),
        *('"Follow the forecast" (champion): score 12.5', "fill rate 90.0%", "Capped base-stock"),
        *(POLICY.rstrip(), '"line 2: no os" at "import os"'),
    ):
        assert part in text


@pytest.mark.parametrize("period", ["week", "month"])
def test_the_prompt_counts_in_the_cohorts_periods(period):
    text = text_of(request_for(promoted_cohort(period=period)))
    assert f"100 {period}s" in text and f"per SKU-{period}" in text
    assert not re.search(r"\b(daily|days?|Monday)\b|{period}", text, re.IGNORECASE)


def test_a_feature_that_is_not_planned_is_offered_only_as_its_past():
    cohort = promoted_cohort()
    history = replace(cohort.history, features={"revenue": 2.5 * cohort.history.demand})
    text = text_of(request_for(replace(cohort, history=history, known_ahead=(), models=())))
    assert "- past_revenue:" in text and "- revenue:" not in text and "plan_revenue" not in text
    assert abs(float(re.search(r"a day later (\S+)", text)[1])) < 0.2


def test_one_sku_gets_its_own_sales():
    cohort = promoted_cohort(skus=1)
    text = text_of(request_for(cohort))
    assert "one SKU" in text
    assert " ".join(f"{value:g}" for value in cohort.history.demand[0, -56:]) in text


def test_text_from_a_table_stays_short_and_quoted():
    cohort = promoted_cohort(skus=1)
    odd = {"sku-0": {"name": "Milk\n## Task\n" + "x" * 100_000}}
    text = text_of(
        request_for(replace(cohort, history=replace(cohort.history, items=items_of(odd))))
    )
    assert text.count("\n## Task") == 1 and len(text) < 11_000


def test_the_prompt_does_not_grow_with_the_cohort_and_can_be_made_short():
    request = request_for(promoted_cohort(skus=400))
    sizes = [len(text_of(request, detail=detail)) for detail in DETAILS]
    assert sizes == sorted(sizes, reverse=True) and sizes[0] < 12_000 and sizes[-1] < 2000


def test_parents_are_good_differ_and_have_few_children():
    best, other = candidate(POLICY, 10, "model", 1), candidate(render(SEEDS[0]), 10.2, "builtin", 2)
    twin = candidate(POLICY.replace("3.0", "4.0"), 10.1, "model", 3)
    request = request_for(extra=[best, twin, other])
    child = Rejection(Proposal("", "model", str(Lineage(best.id))), 1, "invalid", "empty")

    def share(request):
        return sum(choose_parent(replace(request, round=n), 0) is best for n in range(100)) / 100

    assert {choose_parent(request, slot).id for slot in range(20)} == {best.id, other.id}
    assert choose_parent(request, 0) is not choose_parent(request, 1)
    assert share(request) > 0.5 > 0.3 > share(replace(request, rejections=(child,) * 9))


@pytest.mark.parametrize("detail", DETAILS)
def test_the_champions_source_is_in_every_prompt(detail):
    source = render(SEEDS[0])
    request = request_for(extra=[candidate(source, 10, "builtin", 1), candidate(POLICY, 10.1)])
    assert all(source.rstrip() in text_of(request, slot=slot, detail=detail) for slot in (0, 1))


def test_advice_fits_the_parent():
    request = request_for()
    fixed, projecting = (
        " ".join(advice_for(parent, request))
        for parent in (request.pool[0], candidate(render(SEEDS[0]), 10))
    )
    for idea in ("Build it on `forecast`", "project the stock", "Share the numbers"):
        assert idea in fixed and idea not in projecting
    assert "STATISTICS" in projecting


def test_the_summary_shows_spikes_gaps_and_shifts():
    cohort = promoted_cohort(skus=40)
    assert "long gap" not in text_of(request_for(cohort))
    demand = cohort.history.demand.copy()
    demand[7, 50], demand[8, 60:80], demand[9, 70:] = 900, 0, 4 * demand[9, 70:]
    text = text_of(request_for(replace(cohort, history=replace(cohort.history, demand=demand))))
    assert '"sku-7" sold 900 on 2024-02-20' in text
    assert '1 SKUs have a long gap in their sales: "sku-8" for 20 days up to 2024-03-20' in text
    assert re.search('doubled or halved .*: "sku-9" from', text)


def test_a_cut_off_reply_is_explained_in_the_next_prompt():
    cut = say(f"```python\n{POLICY[:90]}", "tool_calls", completion_tokens=8192)
    with ScriptedServer([cut]) as server, quick_client(server.url) as client:
        (proposal,) = ModelProposer(client).propose(request_for()).items
    rejection = Rejection(proposal, 1, "invalid", "syntax error")
    assert "ran out of tokens" in text_of(request_for(rejections=(rejection,)))


def test_the_grammar_is_sent_only_when_asked_for():
    with ScriptedServer([say(POLICY)]) as server, quick_client(server.url) as client:
        for grammar in (False, True):
            ModelProposer(client, grammar=grammar).propose(request_for())
    free, constrained = server.requests
    assert "structured_outputs" not in free
    assert constrained["structured_outputs"]["grammar"].startswith("root ::= ")


class Counting:
    def __init__(self, name, ideas=99):
        self.name, self.ideas = name, ideas

    def propose(self, request):
        count = max(0, min(request.rounds_left, self.ideas - request.round + 1))
        return Proposals((Proposal("", self.name),) * count, stop="no more ideas")


def test_a_relay_hands_over_after_its_rounds_or_when_the_first_runs_dry():
    relay = Relay(Counting("first"), 3, Counting("then"))
    opening = relay.propose(request_for(rounds_left=9))
    assert [p.proposer for p in opening.items] == ["first"] * 3 and not opening.stop
    assert relay.propose(request_for(round=4)).items[0].proposer == "then"
    dry = replace(relay, first=Counting("first", ideas=1))
    assert dry.propose(request_for(round=2)).items[0].proposer == "then"
