"""What an agent and its model have said, in full for the record and cut to fit for the model."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from invevolve.llm.replies import REASONING_FIELDS, SIGNATURE_FIELD, TOOL_NAME, Reply
from invevolve.llm.shell import CommandResult

BASH_TOOL = {
    "type": "function",
    "function": {
        "name": TOOL_NAME,
        "description": "Run one bash command in the workspace and return its output.",
        "parameters": {
            "type": "object",
            "properties": {"command": {"type": "string"}},
            "required": ["command"],
        },
    },
}
MAX_OUTPUT = 16_000
_MIN_OUTPUT = 300
_MIN_REPLY_TOKENS = 512


@dataclass(frozen=True)
class Turn:
    """A reply, a result for each of its calls that was run, and our remark on it."""

    reply: Reply
    results: Sequence[CommandResult] = ()
    remark: str = ""


@dataclass
class Conversation:
    opening: Sequence[dict[str, str]]
    max_tokens: int
    turns: list[Turn] = field(default_factory=list)
    _first_shown: int = 0
    _output_shown: int = MAX_OUTPUT

    def messages(self) -> list[dict[str, Any]]:
        """What to send. Only whole calls that were run are in it, each with its reasoning."""
        shown = [dict(message) for message in self.opening]
        if self._first_shown:
            shown[-1]["content"] += "\n\nYour earliest steps are left out; their files remain."
        for number, turn in list(enumerate(self.turns))[self._first_shown :]:
            reply, *rest = _messages_of(turn, number, self._output_shown)
            shown += [self._with_thoughts(reply, turn), *rest]
        return shown

    def _with_thoughts(self, message: dict[str, Any], turn: Turn) -> dict[str, Any]:
        reply = turn.reply
        if any("reasoning_content" in earlier.reply.thoughts for earlier in self.turns):
            message["reasoning_content"] = ""
        if not turn.results:  # its reasoning led to nothing, or to a call that was cut off
            return message
        for sent, call in zip(message["tool_calls"], reply.calls, strict=False):
            sent |= {SIGNATURE_FIELD: call.signature} if call.signature else {}
        if reply.reasoning and not any(map(reply.thoughts.get, REASONING_FIELDS)):
            message["content"] = f"<think>{reply.reasoning}</think>{message['content']}"
        return message | dict(reply.thoughts)

    def record(self) -> list[dict[str, Any]]:
        """Every message, each reply with its reasoning."""
        messages: list[dict[str, Any]] = list(self.opening)
        for number, turn in enumerate(self.turns):
            reply, *rest = _messages_of(turn, number, MAX_OUTPUT)
            thoughts = {"reasoning": turn.reply.reasoning} if turn.reply.reasoning else {}
            messages += [reply | thoughts, *rest]
        return messages

    def shorten(self) -> bool:
        """Make the next request smaller, if anything is left to cut."""
        shown = len(self.turns) - self._first_shown
        if shown > 2:
            self._first_shown += shown // 2
        elif self.max_tokens > 2048:
            self.max_tokens //= 2
        elif shown and self._output_shown > _MIN_OUTPUT:
            self._output_shown //= 2
        elif self.max_tokens > _MIN_REPLY_TOKENS:
            self.max_tokens = max(_MIN_REPLY_TOKENS, self.max_tokens // 2)
        elif shown:
            self._first_shown += 1
        else:
            return False
        return True


def describe_result(result: CommandResult, limit: int = MAX_OUTPUT) -> str:
    """A command's result as the model reads it.

    >>> describe_result(CommandResult("abcdefgh", 2), limit=4)
    'ab\\n[4 characters left out]\\ngh\\n[exit status 2]'
    """
    text = _clipped(result.output, limit)
    if result.stopped:
        return f"{text}\n[stopped: the command {result.stopped}]"
    return f"{text}\n[exit status {result.status}]" if result.status else text or "[no output]"


def _clipped(text: str, limit: int) -> str:
    if len(text) <= limit:
        return text
    half = limit // 2
    return f"{text[:half]}\n[{len(text) - 2 * half} characters left out]\n{text[-half:]}"


def _messages_of(turn: Turn, number: int, limit: int) -> list[dict[str, Any]]:
    text = _clipped(turn.reply.text, limit)
    if not turn.results:  # some templates refuse an empty message, or two from the user in a row
        reply = {"role": "assistant", "content": text.strip() or "..."}
        return [reply, {"role": "user", "content": turn.remark}]
    calls, answers = [], []
    for place, (call, result) in enumerate(zip(turn.reply.calls, turn.results, strict=False)):
        identifier = call.id or f"call{number:03}{place:02}"  # Mistral wants nine characters
        function = {"name": TOOL_NAME, "arguments": json.dumps({"command": call.command})}
        calls.append({"id": identifier, "type": "function", "function": function})
        content = describe_result(result, limit)
        answers.append({"role": "tool", "tool_call_id": identifier, "content": content})
    if turn.remark:
        answers[-1]["content"] += f"\n\n{turn.remark}"
    return [{"role": "assistant", "content": text, "tool_calls": calls}, *answers]
