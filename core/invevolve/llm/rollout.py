"""One run of the paper's agent: a model, a workspace and a bash tool, until it submits."""

from dataclasses import dataclass

from invevolve.errors import PolicyError
from invevolve.llm.budget import TokenBudget
from invevolve.llm.client import ChatClient
from invevolve.llm.conversation import BASH_TOOL, Conversation, Turn
from invevolve.llm.errors import ContextOverflowError
from invevolve.llm.replies import Reply, extract_policy, holds_policy
from invevolve.llm.shell import CommandResult, ShellSession
from invevolve.search.pool import parse_candidate

SUBMISSION = "final_submit.py"
SUBMITTED = "submitted"
MAX_CALLS = 60
_MAX_IDLE_TURNS = 4
_LAST_CALLS = 5
_NO_CALL = f"Call the bash tool to go on. To finish, write your best policy to {SUBMISSION}."
_BROKEN_CALL = (
    "A tool call was cut off or malformed, and was not run. The only tool is bash, and its one "
    "argument is command. Send it again, shorter if it was long."
)


def opening_messages(max_calls: int = MAX_CALLS) -> list[dict[str, str]]:
    return [
        {
            "role": "system",
            "content": "You design short, readable inventory policies. You work through the bash "
            "tool, in a workspace with no network. Nothing outside it can be written, /tmp "
            "included, and only files last from one command to the next.",
        },
        {
            "role": "user",
            "content": "Read problem_description.md. Find a policy that scores lower than "
            "baseline_policies/champion.py, testing your ideas with `python3 evaluation.py "
            "FILE...`. Writing "
            f"{SUBMISSION} ends the task, so write it last. You have {max_calls} tool calls.",
        },
    ]


def look_for_submission(workspace: ShellSession, last: str) -> tuple[str, str] | None:
    """A submission other than the `last`, and what the agent is told if it is not valid."""
    source = (workspace.read(SUBMISSION) or b"").decode("utf-8-sig", "replace")
    if source in ("", last):
        return None
    try:
        parse_candidate(source)
    except PolicyError as error:
        return source, f"{SUBMISSION} was not accepted: {error}. Write it again."
    return source, ""


@dataclass
class Rollout:
    """`source` is the last thing submitted, valid or not. It is kept if `run` raises."""

    client: ChatClient
    budget: TokenBudget
    max_calls: int = MAX_CALLS
    calls: int = 0
    source: str = ""
    ending: str = ""

    def __post_init__(self) -> None:
        self.conversation = Conversation(opening_messages(self.max_calls), self.client.max_tokens)

    def run(self, workspace: ShellSession) -> None:
        idle = 0
        while not self.ending:
            turn = self._act(self._next_reply(), workspace)
            self.conversation.turns.append(turn)
            idle = 0 if turn.results else idle + 1
            if not self.ending and self.calls >= self.max_calls:
                self.ending = f"no valid {SUBMISSION} after {self.max_calls} calls"
            elif idle >= _MAX_IDLE_TURNS:
                self.ending = f"{idle} replies in a row had no usable tool call"
        if not self.source:  # a model that cannot call tools may still have written a policy
            written = (extract_policy(turn.reply) for turn in reversed(self.conversation.turns))
            self.source = next(filter(holds_policy, written), "")

    def _next_reply(self) -> Reply:
        conversation = self.conversation
        while True:
            try:
                return self.client.complete(
                    conversation.messages(),
                    self.budget,
                    tools=[BASH_TOOL],
                    max_tokens=conversation.max_tokens,
                )
            except ContextOverflowError:
                if not conversation.shorten():
                    raise

    def _act(self, reply: Reply, workspace: ShellSession) -> Turn:
        results: list[CommandResult] = []
        remarks = [_BROKEN_CALL] if reply.broken_calls else [] if reply.calls else [_NO_CALL]
        for call in reply.calls[: self.max_calls - self.calls]:
            results.append(workspace.run(call.command))
            if found := look_for_submission(workspace, self.source):
                self.source, complaint = found
                if not complaint:
                    self.ending = SUBMITTED
                    break
                remarks.append(complaint)
        self.calls += max(1, len(results))  # a wasted reply counts, so that the loop always ends
        if not self.ending and 0 < (left := self.max_calls - self.calls) <= _LAST_CALLS:
            remarks.append(f"Calls left: {left}. Write {SUBMISSION} before they run out.")
        return Turn(reply, results, "\n".join(remarks))
