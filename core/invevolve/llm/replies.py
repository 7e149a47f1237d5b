"""Reads what models really send: reasoning, fenced code, and tool calls in any state."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

TOOL_NAME = "bash"
REASONING_FIELDS = ("reasoning_content", "reasoning", "reasoning_details")
"""Where servers put a model's thoughts. Each wants them back under the name that it used."""
SIGNATURE_FIELD = "extra_content"
"""Where Gemini puts a thought's signature, on a message or on its first call."""
_ENTRY_POINT = "def get_order_quantity"
_FENCE = re.compile(
    r"(?:```|~~~)[^\n`]{0,40}\n(.*?)(?:(?:```|~~~)[ \t]*$|\Z)",
    re.DOTALL | re.MULTILINE,
)
_CODE_START = re.compile(r"""^(?:"{3}|'{3}|[\w, ]+(?::.*)?=|def |import |from \S+ import )""", re.M)
_TAGGED_CALL = re.compile(
    r"<tool_call>(.*?)(?:</tool_call>|(?=<tool_call>)|\Z)|(<function=.*?(?:</function>|\Z))",
    re.DOTALL,
)
# Qwen3-Coder and GLM write a call's arguments as tags instead of JSON.
_TAGGED_COMMAND = re.compile(
    r"<parameter=command>\n?(.*?)\n?</parameter>|<arg_value>(.*?)</arg_value>", re.DOTALL
)
_JSON_CALL_START = re.compile(r'\{\s*"(?:name|type|function)"\s*:')
_JSON = json.JSONDecoder(strict=False)  # models put raw newlines in strings


@dataclass(frozen=True)
class ToolCall:
    """A complete call to the bash tool. `id` is empty if the server gave none."""

    command: str
    id: str = ""
    signature: Any = None


@dataclass(frozen=True)
class Reply:
    """`text` is without reasoning or tool calls. `broken_calls` counts those that were dropped.

    `thoughts` has the message's own fields for reasoning, as they came.
    """

    text: str
    reasoning: str = ""
    calls: tuple[ToolCall, ...] = ()
    broken_calls: int = 0
    truncated: bool = False
    thoughts: Mapping[str, Any] = field(default_factory=dict)


def parse_reply(message: Mapping[str, Any], truncated: bool = False) -> Reply:
    """Read one chat message, whichever server wrote it."""
    text, thoughts = split_reasoning(_text_of(message.get("content")))
    reasoning = _text_of(message.get("reasoning") or message.get("reasoning_content")) or thoughts
    listed = message.get("tool_calls")
    calls = [_call_of(call) for call in listed] if isinstance(listed, list) else []
    if calls and truncated:
        calls[-1] = None  # some servers close the JSON of a call that was cut off
    if not calls:
        text, calls = _calls_in_text(text)
    whole = [call for call in calls if call is not None]
    if whole and isinstance(listed, list) and listed and isinstance(listed[0], dict):
        # The first call that goes back must be signed, even if the signed one was broken.
        signature = whole[0].signature or listed[0].get(SIGNATURE_FIELD)
        whole[0] = replace(whole[0], signature=signature)
    kept = {n: message[n] for n in (*REASONING_FIELDS, SIGNATURE_FIELD) if message.get(n)}
    if "reasoning_content" in message:  # DeepSeek wants it back even when it is empty
        kept["reasoning_content"] = _text_of(message["reasoning_content"])
    broken = len(calls) - len(whole)
    return Reply(text.strip("\n"), reasoning, tuple(whole), broken, truncated, kept)


def split_reasoning(content: str) -> tuple[str, str]:
    """The answer, and the thinking before it. Templates may supply the opening tag themselves.

    >>> split_reasoning("<think>hmm</think>42"), split_reasoning("<think>cut of")
    (('42', 'hmm'), ('', 'cut of'))
    """
    thoughts, _, answer = content.rpartition("</think>")
    answer, _, unfinished = answer.partition("<think>")
    return answer, (thoughts.replace("<think>", "") + unfinished).strip()


def extract_policy(reply: Reply) -> str:
    """The reply's last policy file; failing that, its nearest thing to one, for the validator."""
    # Some servers file the whole answer under reasoning. If it was cut off, it is only a draft.
    text = reply.text if reply.text.strip() or reply.truncated else reply.reasoning
    text = text.replace("\r\n", "\n")
    blocks = [textwrap.dedent(match[1]) for match in _FENCE.finditer(text)]
    for position in reversed(range(len(blocks))):
        if _ENTRY_POINT in (source := blocks[position]):
            before = blocks[position - 1] if position else ""
            if "PARAMS" not in source and "PARAMS" in before and _ENTRY_POINT not in before:
                source = f"{before}\n{source}"
            return _tidy(source)
    if _ENTRY_POINT in text:
        return _tidy(_unfenced(text))
    return _tidy(blocks[-1] if blocks else text)


def holds_policy(source: str) -> bool:
    return _ENTRY_POINT in source


def _tidy(source: str) -> str:
    return source.strip("\n").rstrip() + "\n"


def _unfenced(text: str) -> str:
    """Drop the prose before the code, and from the first unindented line after it."""
    entry = text.index(_ENTRY_POINT)
    start = _CODE_START.search(text)
    begin = min(start.start(), entry) if start else entry
    for line in re.finditer(r"""^[^\s)\]}#"'].*""", text[entry + 1 :], re.MULTILINE):
        if line.start() and not _CODE_START.match(line[0]):
            return text[begin : entry + 1 + line.start()]
    return text[begin:]


def _text_of(content: Any) -> str:
    if isinstance(content, list):
        content = "".join(_text_of(part.get("text")) for part in content if isinstance(part, dict))
    # JSON can carry a lone surrogate, which could be neither saved nor sent back.
    return content.encode(errors="replace").decode() if isinstance(content, str) else ""


def _call_of(call: Any) -> ToolCall | None:
    if not isinstance(call, dict):
        return None
    function = call.get("function", call)
    if not isinstance(function, dict) or function.get("name") != TOOL_NAME:
        return None
    arguments = function.get("arguments", function.get("parameters"))
    if isinstance(arguments, str):
        arguments = _json_at(arguments.strip(), 0)[0]
    command = _text_of(arguments.get("command")) if isinstance(arguments, dict) else ""
    if not command.strip():
        return None
    return ToolCall(command, _text_of(call.get("id")), call.get(SIGNATURE_FIELD))


def _calls_in_text(text: str) -> tuple[str, list[ToolCall | None]]:
    """The calls that a server's parser left in the content, and the content without them."""
    if tagged := list(_TAGGED_CALL.finditer(text)):
        calls = [_tagged_call(match[1] or match[2] or "") for match in tagged]
        return _TAGGED_CALL.sub("", text), calls
    if found := list(_bare_calls(text)):
        return text[: found[0][0]].removesuffix("```json\n"), [call for _, call in found]
    return text, []


def _tagged_call(body: str) -> ToolCall | None:
    if body.lstrip().startswith("{"):
        return _call_of(_json_at(body.lstrip(), 0)[0])
    match = _TAGGED_COMMAND.search(body)
    if not match or TOOL_NAME not in body[: match.start()]:
        return None
    return _call_of({"name": TOOL_NAME, "arguments": {"command": match[1] or match[2]}})


def _bare_calls(text: str) -> Iterator[tuple[int, ToolCall | None]]:
    position = 0
    while match := _JSON_CALL_START.search(text, position):
        value, position = _json_at(text, match.start())
        if f'"{TOOL_NAME}"' in text[match.start() : position]:
            yield match.start(), _call_of(value)


def _json_at(text: str, start: int) -> tuple[Any, int]:
    try:
        return _JSON.raw_decode(text, start)
    except (ValueError, RecursionError):
        return None, len(text)
