"""Servers that behave as DeepSeek, Gemini, vLLM and Ollama are documented to."""

import json

import pytest

from invevolve.llm.budget import TokenBudget
from invevolve.llm.errors import ModelUnavailableError
from invevolve.llm.proposer import ModelProposer
from invevolve.llm.rollout import SUBMITTED, Rollout
from invevolve.llm.shell import CommandResult
from tests.llm.scripted_server import MODEL, Response, ScriptedServer, error, say, tool_call
from tests.llm.searches import POLICY, quick_client, request_for
from tests.llm.test_client import ask, record_pauses

LOOK, SUBMIT = (json.dumps({"command": command}) for command in ("look", "submit"))
SIGNED = {"extra_content": {"google": {"thought_signature": "c2lnbmVk"}}}


class Desk:
    """A workspace in which every command prints a page, and `submit` submits."""

    submission = None

    def run(self, command):
        self.submission = POLICY.encode() if command == "submit" else None
        return CommandResult("1 2 3 4 5 " * 200, 0)

    def read(self, path):
        return self.submission


def finish(script, **options):
    with ScriptedServer(script, **options) as server, quick_client(server.url) as client:
        client.check()
        rollout = Rollout(client, TokenBudget(10**7))
        rollout.run(Desk())
    assert rollout.ending == SUBMITTED
    return server.requests


def calling(arguments, **fields):
    return say(None, tool_calls=[tool_call(arguments)], **fields)


def replies_in(body):
    return [message for message in body["messages"] if message["role"] == "assistant"]


def test_deepseek_gets_its_reasoning_back_even_where_it_was_empty():
    def strict(answer):
        refusal = error(400, "The `reasoning_content` in the thinking mode must be passed back")
        return lambda b: answer if all("reasoning_content" in m for m in replies_in(b)) else refusal

    steps = calling(LOOK, reasoning_content="First look."), calling(LOOK), calling(SUBMIT)
    requests = finish(map(strict, steps))
    assert [m["reasoning_content"] for m in replies_in(requests[-1])] == ["First look.", ""]


@pytest.mark.parametrize("first", [LOOK, '{"command": '], ids=["whole", "broken"])
def test_gemini_gets_its_signature_back_on_the_first_call(first):
    parallel = say(None, tool_calls=[tool_call(first) | SIGNED, tool_call(LOOK, id="call_2")])
    calls = replies_in(finish([parallel, calling(SUBMIT)])[-1])[0]["tool_calls"]
    assert [call.get("extra_content") for call in calls[:1]] == [SIGNED["extra_content"]]
    assert not any("extra_content" in call for call in calls[1:])


def test_reasoning_goes_back_where_the_server_put_it():
    inline = say("<think>Hmm.</think>Now.", tool_calls=[tool_call(LOOK)])
    requests = finish([calling(LOOK, reasoning="So."), inline, calling(SUBMIT)])
    parsed, tagged = replies_in(requests[-1])
    assert (parsed["reasoning"], parsed["content"]) == ("So.", "")
    assert tagged["content"] == "<think>Hmm.</think>Now." and "reasoning" not in tagged


def test_a_server_that_refuses_its_own_reasoning_is_not_sent_it_again():
    def fussy(answer):
        refusal = error(400, "'messages.2': property 'reasoning' is unsupported")
        return lambda body: refusal if any("reasoning" in m for m in replies_in(body)) else answer

    thinking = calling(LOOK, reasoning="So.")
    script = [thinking, fussy(thinking), fussy(thinking), fussy(calling(SUBMIT))]
    assert len(finish(script)) == 4


def test_a_restart_is_waited_out_like_a_cold_start():
    script = [say("hi"), *[error(503, "loading")] * 12, say("back")]
    with ScriptedServer(script) as server, quick_client(server.url) as client:
        record_pauses(client)
        assert [ask(client).text, ask(client).text] == ["hi", "back"]


def test_a_port_that_closes_is_waited_for_on_request_and_only_so_long():
    with ScriptedServer([say("hi")]) as server:
        client = quick_client(server.url, wait_for_port=True, cold_start=0.3)
        ask(client)
    with client:
        pauses = record_pauses(client)
        with pytest.raises(ModelUnavailableError, match="went away"):
            ask(client)
    assert len(pauses) > 6


OLLAMA = {
    "listing": [Response({"data": [{"id": f"{MODEL}:latest", "owned_by": "library"}]})],
    "loaded": Response({"models": [{"name": f"{MODEL}:latest", "context_length": 4096}]}),
}


def size_of(body):
    return len(json.dumps(body["messages"])) // 3 + body["max_tokens"]


def test_an_agents_conversation_is_cut_before_ollama_drops_the_task():
    requests = finish([say("OK"), *[calling(LOOK)] * 12, calling(SUBMIT)], **OLLAMA)
    assert max(map(size_of, requests)) <= 4096
    task = requests[-1]["messages"][1]["content"]
    assert "problem_description.md" in task and "left out" in task


def test_a_context_can_be_given_for_a_server_that_states_none():
    with ScriptedServer([say(POLICY)]) as server, quick_client(server.url, context=2048) as client:
        client.check()
        assert ModelProposer(client).propose(request_for()).items[0].source == POLICY
    (body,) = server.requests
    assert size_of(body) <= 2048
