"""A chat client for any OpenAI-compatible server, which expects the server to misbehave."""

import json
import logging
import random
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast
from urllib.parse import urlsplit

import tenacity

from invevolve.llm.budget import TokenBudget, estimate_tokens
from invevolve.llm.endpoint import Endpoint
from invevolve.llm.errors import ContextOverflowError, EndpointError, ModelUnavailableError
from invevolve.llm.replies import REASONING_FIELDS, Reply, parse_reply
from invevolve.llm.transport import Failure, Fault, Transport

Message = dict[str, Any]
_T = TypeVar("_T")

_LONGEST_DELAY = 60.0
_LONGEST_COLD_DELAY = 5.0
_MOST_TIMEOUTS = 3
_OLLAMA_PORT = 11434
_SMALL_CONTEXT = 16_000
# Real tokens to each estimated one, until the server's counts show that there are more.
_DENSITY = 0.7
_ASKS_FOR_FIELD = re.compile(r"missing|passed back|required", re.IGNORECASE)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sampling:
    """`max_tokens` bounds one reply, reasoning included."""

    temperature: float = 0.8
    max_tokens: int = 8192


class ChatClient:
    """Safe to share between threads."""

    def __init__(self, endpoint: Endpoint, sampling: Sampling | None = None) -> None:
        self.endpoint = endpoint
        self._sampling = sampling or Sampling()
        self._transport = Transport(endpoint)
        self._closed = threading.Event()
        self._reached = False
        self._answered = False
        self._context = endpoint.context
        self._cuts_prompts = endpoint.context is not None
        self._density = _DENSITY
        self._served: list[str] = []
        self._unsupported: frozenset[str] = frozenset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        self._transport.close()

    def check(self) -> None:
        """Wait out a cold start, and raise `EndpointError` if the URL, key or model is wrong."""
        listing = self._persist(self._list_models)
        if isinstance(listing, Failure):
            raise self._error(listing)
        entries = listing.get("data")
        entries = [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []
        self._served = [str(entry.get("id")) for entry in entries]
        if self.endpoint.model in self._served:
            context = entries[self._served.index(self.endpoint.model)].get("max_model_len")
            if isinstance(context, int) and context > 1:
                self._context = min(context, self._context or context)
                return
        ollama = urlsplit(self.endpoint.url).port == _OLLAMA_PORT
        ollama |= any(entry.get("owned_by") == "library" for entry in entries)
        # Some servers have no list, hide it from this key, or answer to names that are not on it.
        # Ollama states a model's context only once a request has loaded it.
        if ollama or self.endpoint.model not in self._served:
            greeting = [{"role": "user", "content": "Say OK."}]
            self.complete(greeting, TokenBudget(1000), max_tokens=16)
        if ollama:
            self._ask_ollama_for_context()

    def _ask_ollama_for_context(self) -> None:
        """Ollama drops the oldest messages of a long prompt, the task among them, in silence."""
        answer, model = self._transport.exchange("/api/ps"), self.endpoint.model
        loaded = None if isinstance(answer, Failure) else answer.get("models")
        for entry in loaded if isinstance(loaded, list) else ():
            named = isinstance(entry, dict) and entry.get("name") in (model, f"{model}:latest")
            if named and (context := _count(entry, "context_length")):
                self._context, self._cuts_prompts = min(context, self._context or context), True
        if not self._context:
            _log.warning("Ollama cuts long prompts, and did not say where: give --llm-context")
        elif self._context < _SMALL_CONTEXT:
            _log.warning(
                "prompts are shortened to %d tokens; raise OLLAMA_CONTEXT_LENGTH", self._context
            )

    def complete(
        self,
        messages: Sequence[Message],
        budget: TokenBudget,
        *,
        tools: Sequence[Mapping[str, Any]] = (),
        grammar: str = "",
        max_tokens: int | None = None,
    ) -> Reply:
        """One reply, charged to `budget`. Raises a `ModelError`, or `EndpointError` at first."""
        body: dict[str, Any] = {"model": self.endpoint.model, "messages": list(messages)}
        # No seed is sent: on the CPU, one crashes vLLM when it has to split a prompt into chunks.
        body["temperature"] = self._sampling.temperature
        if tools:
            body["tools"] = list(tools)
        if grammar:
            body["structured_outputs"] = {"grammar": grammar}
        prompt = estimate_tokens(json.dumps([messages, tools], ensure_ascii=False))
        longest = min(max_tokens or self.max_tokens, self.max_tokens)
        if self._cuts_prompts and prompt * self._density + longest > (self._context or 0):
            raise ContextOverflowError(f"the prompt does not fit in {self._context:,} tokens")
        outcome = self._persist(lambda: self._attempt(body, prompt, longest, budget))
        if isinstance(outcome, Failure):
            raise self._error(outcome)
        self._answered = True
        return outcome

    @property
    def max_tokens(self) -> int:
        """The longest reply to ask for, which must leave most of a small context to the prompt."""
        wanted = self._sampling.max_tokens
        return min(wanted, max(1, self._context * 2 // 5)) if self._context else wanted

    def _list_models(self) -> dict[str, Any] | Failure:
        listing = self._transport.exchange("models")
        if isinstance(listing, Failure) and listing.fault in (Fault.REFUSED, Fault.OVERFLOW):
            return {}
        return listing

    def _attempt(
        self, body: Mapping[str, Any], prompt: int, longest: int, budget: TokenBudget
    ) -> Reply | Failure:
        with budget.reserve(prompt, longest) as allowed:
            document = self._post({**body, "max_tokens": allowed})
            if isinstance(document, Failure):
                return document
            choice = _first(document.get("choices"))
            message = choice.get("message")
            usage = document.get("usage")
            if prompt > 500:  # in a short one, the chat template outweighs the text
                self._density = max(self._density, _count(usage, "prompt_tokens") / prompt)
            written = _count(usage, "completion_tokens")
            tokens = _count(usage, "total_tokens") or _count(usage, "prompt_tokens") + written
            if not isinstance(message, dict):
                budget.spend(tokens)
                return Failure(Fault.TRANSIENT, "the reply has no choices")
            budget.spend(tokens or prompt + min(allowed, estimate_tokens(json.dumps(message))))
        # vLLM reports "tool_calls" for any reply that has one, even if it ran out of tokens.
        return parse_reply(message, choice.get("finish_reason") == "length" or written >= allowed)

    def _post(self, body: Mapping[str, Any]) -> dict[str, Any] | Failure:
        """Send `body`, learning to do without the optional fields that this server turns down."""
        while True:
            sent = {name: value for name, value in body.items() if name not in self._unsupported}
            if "max_tokens" not in sent:
                sent["max_completion_tokens"] = body["max_tokens"]
            sent["messages"] = [
                {name: value for name, value in message.items() if name not in self._unsupported}
                for message in body["messages"]
            ]
            outcome = self._transport.exchange("chat/completions", sent)
            if not isinstance(outcome, Failure) or outcome.fault is not Fault.REFUSED:
                return outcome
            hints = {"max_tokens": "max_completion_tokens", "temperature": ""}
            named = {n for n, hint in hints.items() if n in sent and (hint or n) in outcome.cause}
            if not _ASKS_FOR_FIELD.search(outcome.cause):
                given = {n for message in sent["messages"] for n in message} & {*REASONING_FIELDS}
                named |= {name for name in given if re.search(rf"\b{name}\b", outcome.cause)}
            if not named or outcome.status not in (400, 422):
                return outcome
            self._unsupported |= named

    def _persist(self, attempt: Callable[[], _T | Failure]) -> _T | Failure:
        """Repeat `attempt` with growing pauses, until it works or is not worth repeating."""
        endpoint, faults, cold_at = self.endpoint, list[Fault](), list[float]()

        def once() -> _T | Failure:
            if self._closed.is_set():
                raise ModelUnavailableError("the client is closed")
            outcome = attempt()
            self._reached |= not (
                isinstance(outcome, Failure) and outcome.fault is Fault.UNREACHABLE
            )
            return outcome

        def is_worth_repeating(outcome: _T | Failure) -> bool:
            if not isinstance(outcome, Failure) or outcome.fault in (Fault.REFUSED, Fault.OVERFLOW):
                return False
            if self._starting(outcome):
                cold_at.append(time.monotonic())
                # A model that has answered gets its usual attempts, however short the wait.
                untried = self._answered and len(cold_at) < endpoint.attempts
                return untried or cold_at[-1] < cold_at[0] + endpoint.cold_start
            faults.append(outcome.fault)
            hopeful = self._reached and faults.count(Fault.TIMEOUT) < _MOST_TIMEOUTS
            return hopeful and len(faults) < endpoint.attempts

        def pause(state: Any) -> float:
            failure = state.outcome.result()
            longest = _LONGEST_COLD_DELAY if self._starting(failure) else _LONGEST_DELAY
            delay = tenacity.wait_exponential(endpoint.first_delay, longest)(state)
            seconds = min(_LONGEST_DELAY, max(delay * random.uniform(1, 1.25), failure.retry_after))
            _log.warning("%s: %s; trying again in %.1f s", endpoint.url, failure.cause, seconds)
            return seconds

        retry, sleep = tenacity.retry_if_result(is_worth_repeating), cast(Any, self._closed.wait)
        return tenacity.Retrying(retry=retry, wait=pause, sleep=sleep)(once)

    def _starting(self, failure: Failure) -> bool:
        if failure.fault is Fault.UNREACHABLE:
            return self.endpoint.wait_for_port
        return failure.fault is Fault.NOT_READY

    def _error(self, failure: Failure) -> Exception:
        endpoint = self.endpoint
        if failure.fault is Fault.OVERFLOW:
            return ContextOverflowError(f"the prompt does not fit the context ({failure.cause})")
        if failure.fault is Fault.NOT_READY and not self._answered:
            waited = f"was not ready within {endpoint.cold_start:g} s"
            return ModelUnavailableError(f"the model at {endpoint.url} {waited}: {failure.cause}")
        if self._answered or (self._reached and failure.fault is not Fault.REFUSED):
            return ModelUnavailableError(f"the model at {endpoint.url} went away: {failure.cause}")
        if failure.status in (401, 403):
            advice = (
                f"check {endpoint.key_source}" if endpoint.key else f"set {endpoint.key_source}"
            )
        elif self._served and endpoint.model not in self._served:
            advice = f"it does not list {endpoint.model!r}, but {', '.join(self._served[:10])}"
        elif failure.status in (400, 422):
            advice = "check the model's name, and that the server supports the options given"
        else:
            advice = "check the URL, which usually ends in /v1, and the model's name"
        return EndpointError(f"{endpoint.url}: {failure.cause.rstrip('.')}; {advice}")


def _first(choices: Any) -> dict[str, Any]:
    listed = isinstance(choices, list) and choices and isinstance(choices[0], dict)
    return choices[0] if listed else {}


def _count(usage: Any, name: str) -> int:
    count = usage.get(name) if isinstance(usage, dict) else 0
    return max(0, count) if isinstance(count, int) else 0
