"""Both proposers against a server that misbehaves in each known way."""

import json
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

import invevolve
from invevolve.llm.agent import AgentProposer
from invevolve.llm.errors import EndpointError
from invevolve.llm.proposer import ModelProposer
from invevolve_sandbox import SandboxRunner, SandboxShell
from tests.cohorts import COSTS, frame_of, promoted
from tests.llm.scripted_server import (
    HANG,
    HANG_UP,
    NO_CHOICES,
    OVERFLOW,
    SHUT_DOWN,
    TOKENS_PER_REPLY,
    Response,
    ScriptedServer,
    error,
    say,
    submit,
)
from tests.llm.searches import POLICY, quick_client, request_for

REQUEST = request_for()
DRAFT = "```python\ndef get_order_quantity(a, b, c, d):\n    return 0\n```"


class Way:
    def __init__(self, name):
        self.name = name
        self.answer = say(f"```python\n{POLICY}```") if name == "model" else submit(POLICY)

    def answer_with(self, **fields):
        body = json.loads(json.dumps(self.answer.body))
        message = body["choices"][0]["message"]
        message |= {**fields, "content": fields.get("content", "") + (message["content"] or "")}
        return Response(body)

    @contextmanager
    def serving(self, script, timeout=300, **options):
        patience = {"timeout": timeout, "cold_start": 1}
        with ScriptedServer(script) as server, quick_client(server.url, **patience) as client:
            self.requests = server.requests
            if self.name == "model":
                yield ModelProposer(client, **options)
            else:
                yield AgentProposer(client, SandboxShell(), **options)


@pytest.fixture(params=["model", "agent"])
def way(request):
    return Way(request.param)


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param([error(429, retry_after=0)] * 2, id="429"),
        pytest.param([error(500), error(502), error(504)], id="5xx"),
        pytest.param([error(503, "loading the model")] * 8, id="cold-start"),
        pytest.param([HANG_UP], id="dropped-connection"),
        pytest.param([OVERFLOW, OVERFLOW], id="context-overflow"),
        pytest.param([error(413, "too large")], id="body-too-large"),
        pytest.param([NO_CHOICES, Response({"choices": [None]})], id="empty-choices"),
        pytest.param([Response(b'{"choices": [{"mess')], id="cut-json"),
        pytest.param([Response({"error": {"message": "upstream died"}})], id="error-with-200"),
    ],
)
def test_a_passing_fault_costs_no_candidate(way, faults):
    with way.serving([*faults, way.answer]) as proposer:
        proposals = proposer.propose(REQUEST)
    assert [(p.source, p.proposer) for p in proposals.items] == [(POLICY, way.name)]
    assert (proposals.tokens, proposals.stop) == (TOKENS_PER_REPLY, "")
    assert len(way.requests) == len(faults) + 1


def test_a_time_out_is_retried(way):
    with way.serving([HANG, way.answer], timeout=1) as proposer:
        assert proposer.propose(REQUEST).items[0].source == POLICY
    assert len(way.requests) >= 2


@pytest.mark.parametrize(
    "thinking",
    [{"reasoning": DRAFT}, {"reasoning_content": DRAFT}, {"content": f"<think>{DRAFT}</think>"}],
    ids=["reasoning", "reasoning_content", "think-tags"],
)
def test_thinking_is_not_taken_for_the_answer(way, thinking):
    with way.serving([way.answer_with(**thinking)]) as proposer:
        assert proposer.propose(REQUEST).items[0].source == POLICY


def test_a_context_that_nothing_fits_stops_the_search(way):
    with way.serving([OVERFLOW]) as proposer:
        proposals = proposer.propose(REQUEST)
    assert not proposals.items and "does not fit the context" in proposals.stop
    sizes = [len(json.dumps(body["messages"])) + body["max_tokens"] for body in way.requests]
    assert 2 < len(sizes) < 10 and sizes == sorted(set(sizes), reverse=True)


def test_a_wrong_key_is_bad_input(way):
    with way.serving([error(401)]) as proposer, pytest.raises(EndpointError, match="key"):
        proposer.propose(REQUEST)
    assert len(way.requests) == 1


@pytest.mark.parametrize("ending", [SHUT_DOWN, error(503), error(401), NO_CHOICES])
def test_a_model_that_goes_away_is_a_reason_to_stop(way, ending):
    with way.serving([way.answer, ending]) as proposer:
        assert proposer.propose(REQUEST).items
        proposals = proposer.propose(REQUEST)
    assert not proposals.items and "went away" in proposals.stop


def test_what_a_batch_got_before_the_model_went_away_is_kept(way):
    with way.serving([way.answer, way.answer, error(500)], concurrency=3) as proposer:
        proposals = proposer.propose(request_for(rounds_left=5))
    assert len(proposals.items) == 2 and "went away" in proposals.stop


def test_requests_run_at_once_but_no_more_than_there_are_rounds(way):
    together = threading.Barrier(3, timeout=60)

    def when_all_have_come(_):
        together.wait()
        return way.answer

    with way.serving([when_all_have_come], concurrency=8) as proposer:
        proposals = proposer.propose(request_for(rounds_left=3))
    assert len(proposals.items) == 3 and proposals.tokens == 3 * TOKENS_PER_REPLY
    assert not any("seed" in body for body in way.requests)


def test_concurrent_requests_stay_within_the_token_budget(way):
    def as_long_as_allowed(body):
        usage = {"total_tokens": len(json.dumps(body["messages"])) // 3 + body["max_tokens"]}
        return Response({**way.answer.body, "usage": usage})

    with way.serving([as_long_as_allowed], concurrency=6, token_budget=30_000) as proposer:
        proposals = proposer.propose(request_for(rounds_left=6, tokens_used=10_000))
        assert 0 < len(proposals.items) < 6 and 15_000 < proposals.tokens <= 20_000
        assert "budget of 30,000 tokens" in proposals.stop
        sent = len(way.requests)
        assert not proposer.propose(request_for(tokens_used=30_000)).items
    assert len(way.requests) == sent


def test_the_python_api_runs_a_models_policies_only_in_the_sandbox(tmp_path):
    sales, stock = frame_of(promoted(3)), pd.DataFrame({"sku": ["sku00000"], "on_hand": [0]})
    options = {"rounds": 1, "gate": "none", "known_ahead": "promo", **COSTS}
    with ScriptedServer([Way("model").answer]) as server, quick_client(server.url) as client:
        unconfined = invevolve.Seams(ModelProposer(client))
        for job in (invevolve.evolve, partial(invevolve.backtest, start="2024-06-01")):
            with pytest.raises(invevolve.InputError, match="must run in the sandbox"):
                job(sales, seams=unconfined, **options)
        assert not server.requests
        with SandboxRunner() as runner:
            invevolve.evolve(
                sales, out=tmp_path, seams=replace(unconfined, runner=runner), **options
            )
            assert invevolve.order(tmp_path, sales, stock, runner=runner).order[0] > 0
    with pytest.raises(invevolve.InputError, match="must run in the sandbox"):
        invevolve.order(tmp_path, sales, stock)
