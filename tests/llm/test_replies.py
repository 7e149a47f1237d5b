import json
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from invevolve.llm.replies import extract_policy, parse_reply
from tests.llm.scripted_server import tool_call
from tests.llm.searches import POLICY

DRAFT = "def get_order_quantity(a, b, c, d):\n    return 0\n"
HEAD, _, BODY = POLICY.partition("\n\n\n")
CALL = json.dumps({"name": "bash", "arguments": {"command": "ls {a}"}})


@pytest.mark.parametrize(
    "content",
    [
        POLICY,
        f"```python\n{POLICY}```",
        f"Here you are: ```py\n{POLICY.rstrip()}```\nIt follows the forecast.",
        f"~~~\n{POLICY}~~~",
        f"```python\n{POLICY}",
        f"```python\n{POLICY}```".replace("\n", "\r\n"),
        "1. The file:\n" + textwrap.indent(f"```python\n{POLICY}```", "   "),
        f"<think>\n```python\n{DRAFT}```\n</think>\n{POLICY}",
        f"```python\n{DRAFT}```\n</think>\n```python\n{POLICY}```",
        f"First:\n```python\n{DRAFT}```\nBetter:\n```python\n{POLICY}```\nRun:\n```bash\nls\n```",
        f"Sure, here it is.\n\n{POLICY}\nThis policy follows the forecast.",
        [{"type": "text", "text": POLICY}],
    ],
)
def test_the_policy_is_found(content):
    assert extract_policy(parse_reply({"content": content})) == POLICY


def test_parameters_in_a_block_of_their_own_are_kept():
    content = f"```python\n{HEAD}\n```\nand then\n```python\n{BODY}```"
    assert extract_policy(parse_reply({"content": content})) == f"{HEAD}\n\n{BODY}"


def test_unfenced_code_after_the_function_is_kept():
    source = (
        f'{BODY}\n\ndef twice(x):\n    return 2 * x\n\nscale = 2\nPARAMS = {{\n"a": (0, 1)\n}}\n'
    )
    assert extract_policy(parse_reply({"content": source})) == source


@pytest.mark.parametrize("field", ["reasoning", "reasoning_content"])
def test_reasoning_is_the_answer_only_when_there_is_no_other(field):
    thought = f"```python\n{DRAFT}```"
    assert extract_policy(parse_reply({"content": POLICY, field: thought})) == POLICY
    assert extract_policy(parse_reply({"content": None, field: thought})) == DRAFT
    assert extract_policy(parse_reply({"content": None, field: thought}, truncated=True)) == "\n"


@pytest.mark.parametrize(
    "content",
    [
        f"<tool_call>\n{CALL}\n</tool_call>",
        f"<tool_call>{CALL}",
        f"<think>look first</think>{CALL}",
        f"```json\n{CALL}\n```",
        f"[TOOL_CALLS][{CALL}]",
        CALL.replace("arguments", "parameters"),
        "<function=bash>\n<parameter=command>\nls {a}\n</parameter></function></tool_call>",
        "<tool_call>bash<arg_key>command</arg_key><arg_value>ls {a}</arg_value></tool_call>",
    ],
)
def test_a_tool_call_left_in_the_content_is_found(content):
    reply = parse_reply({"content": content, "tool_calls": []})
    assert [call.command for call in reply.calls] == ["ls {a}"]
    assert not reply.broken_calls and "ls" not in reply.text


@pytest.mark.parametrize(
    "message",
    [
        {"tool_calls": [tool_call('{"command": "cat > a')]},
        {"tool_calls": [tool_call('{"cmd": "ls"}')]},
        {"tool_calls": [tool_call('{"command": "ls"}', name="python")]},
        {"tool_calls": [None]},
        {"content": f"<tool_call>{CALL[:-6]}"},
        {"content": CALL[:-6]},
    ],
)
def test_a_broken_call_is_dropped_and_counted(message):
    reply = parse_reply(message)
    assert (reply.calls, reply.broken_calls, reply.text) == ((), 1, "")


_PIECES = ["```", "python", "\n", "<think>", "</think>", "<tool_call>", CALL, '{"name":', DRAFT]
_JSON = st.recursive(
    st.none() | st.integers() | st.lists(st.sampled_from([*_PIECES, "\ud800"])).map("".join),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["function", "name", "arguments", "text"]), inner)
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.fixed_dictionaries(dict.fromkeys(["content", "reasoning", "tool_calls"], _JSON)))
def test_any_message_gives_text_that_can_be_saved(message):
    assert extract_policy(parse_reply(message)).encode().endswith(b"\n")
