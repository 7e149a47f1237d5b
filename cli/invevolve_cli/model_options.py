"""The options that put a language model behind the proposer seam, and the sandbox under it."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from invevolve.errors import InputError
from invevolve_cli.options import DAY, Numbers, add_numbers

if TYPE_CHECKING:
    from invevolve.epoch.settings import Seams
    from invevolve.llm.client import ChatClient
    from invevolve.llm.shell import Shell
    from invevolve.search.proposals import Proposer
    from invevolve_sandbox import Limits

KEY_VARIABLE = "INVEVOLVE_LLM_API_KEY"
# Each has no default here, so that using one without a model is noticed.
_MODEL_OPTIONS: Numbers = {
    "--llm-concurrency": (int, 1, 256, "requests at once (default: 4; with --agent, 1)"),
    "--llm-token-budget": (int, 1, 1e15, "tokens per epoch (default: 2000000)"),
    "--llm-max-tokens": (
        *(int, 1, 1e7),
        "tokens per reply, reasoning included (default: 8192), and at most 40%% of the context",
    ),
    "--llm-temperature": (float, 0, 2, "sampling temperature (default: 0.8)"),
    "--llm-timeout": (float, 0.01, DAY, "seconds per request (default: 300)"),
    "--llm-wait": (
        *(float, 0, DAY),
        "seconds to wait for a server that is starting (default: 90); if given, a closed port "
        "is waited for too",
    ),
    "--llm-context": (int, 512, 1e8, "the context in tokens, if the server cuts long prompts"),
    "--builtin-rounds": (int, 0, 1e6, "rounds for the built-in proposer, before the model's"),
}
_AGENT_OPTIONS: Numbers = {
    "--agent-calls": (int, 1, 999, "tool calls per agent (default: 60)"),
    "--agent-refinements": (int, 1, 1e6, "outer rounds, within --rounds (default: 10)"),
}
_LIMITS: Numbers = {
    "--sandbox-seconds": (float, 0.01, DAY, "wall time per candidate or command (default: 60)"),
    "--sandbox-memory": (int, 128, 2**24, "MiB per candidate or command (default: 2048)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the model's options, and the sandbox's with them."""
    group = parser.add_argument_group("language model")
    group.add_argument("--llm-url", metavar="URL", help="base of an OpenAI-compatible API")
    group.add_argument("--llm-model", metavar="NAME", help="the model's name on that server")
    group.add_argument(
        "--llm-key-env",
        metavar="VARIABLE",
        help=f"the environment variable that holds the key (default: {KEY_VARIABLE})",
    )
    way = group.add_mutually_exclusive_group()
    way.add_argument("--agent", action="store_true", help="give the model a workspace and bash")
    way.add_argument(
        "--llm-grammar",
        action="store_true",
        help="constrain replies to valid policies; for small models on vLLM",
    )
    add_numbers(group, _MODEL_OPTIONS | _AGENT_OPTIONS)
    add_isolation_arguments(parser)


def add_isolation_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sandbox")
    add_numbers(group, _LIMITS)
    group.add_argument(
        "--allow-unisolated",
        action="store_true",
        help="run model-written code even where this machine cannot isolate it",
    )


@contextmanager
def open_builtin_seams(args: argparse.Namespace, untrusted: bool) -> Iterator[Seams]:
    """With the sandbox if any policy may be model-written, and else the in-process runner."""
    from invevolve.epoch.settings import Seams

    if not untrusted:
        yield Seams()
        return
    from invevolve_sandbox import SandboxRunner

    with SandboxRunner(sandbox_limits(args), allow_unisolated=args.allow_unisolated) as runner:
        warning = "" if runner.isolation.sufficient else "; model-written code is NOT isolated"
        print(f"Sandbox: {', '.join(runner.isolation.active)}{warning}", file=sys.stderr)
        yield Seams(runner=runner)


@contextmanager
def open_seams(args: argparse.Namespace, untrusted: bool = False) -> Iterator[Seams]:
    """The proposer and runner that the options ask for. A wrong endpoint fails here."""
    check_combination(args)
    if args.llm_url is None:
        with open_builtin_seams(args, untrusted) as seams:
            yield seams
        return
    with chat_client(args) as client:
        client.check()
        with open_builtin_seams(args, untrusted=True) as seams:
            from invevolve_sandbox import SandboxShell

            limits = sandbox_limits(args)
            shell = partial(SandboxShell, limits, allow_unisolated=args.allow_unisolated)
            proposer = model_proposer(args, client, args.out, shell)
            if args.builtin_rounds:
                from invevolve.llm.relay import Relay

                proposer = Relay(seams.proposer, args.builtin_rounds, proposer)
            yield replace(seams, proposer=proposer)


def check_combination(args: argparse.Namespace) -> None:
    def given(flag: str) -> bool:
        value = getattr(args, flag.removeprefix("--").replace("-", "_"))
        return value is not None and value is not False

    model_flags = ("--llm-model", "--llm-key-env", "--llm-grammar", "--agent", *_MODEL_OPTIONS)
    needs = {"--llm-url": "--llm-model"} | dict.fromkeys(model_flags, "--llm-url")
    for flag, needed in (needs | dict.fromkeys(_AGENT_OPTIONS, "--agent")).items():
        if given(flag) and not given(needed):
            raise InputError(f"{flag} needs {needed}")


def chat_client(args: argparse.Namespace) -> ChatClient:
    from invevolve.llm.client import ChatClient, Sampling
    from invevolve.llm.endpoint import Endpoint

    variable = args.llm_key_env or KEY_VARIABLE
    if args.llm_key_env and not os.environ.get(variable):
        # Not repeated, in case the key itself was given by mistake.
        raise InputError("--llm-key-env must name an environment variable that is set")
    endpoint = Endpoint(
        args.llm_url,
        args.llm_model,
        key=os.environ.get(variable, ""),
        key_source=variable,
        context=args.llm_context,
        wait_for_port=args.llm_wait is not None,
        **only_given(timeout=args.llm_timeout, cold_start=args.llm_wait),
    )
    sampling = only_given(temperature=args.llm_temperature, max_tokens=args.llm_max_tokens)
    return ChatClient(endpoint, Sampling(**sampling))


def model_proposer(
    args: argparse.Namespace, client: ChatClient, out_dir: Path, shell: Callable[[], Shell]
) -> Proposer:
    from invevolve.llm.agent import AgentProposer
    from invevolve.llm.proposer import ModelProposer

    shared = only_given(concurrency=args.llm_concurrency, token_budget=args.llm_token_budget)
    if not args.agent:
        return ModelProposer(client, grammar=args.llm_grammar, **shared)
    own = only_given(max_calls=args.agent_calls, refinements=args.agent_refinements)
    return AgentProposer(client, shell(), out_dir / "trajectories", **shared, **own)


def sandbox_limits(args: argparse.Namespace) -> Limits:
    from invevolve_sandbox import Limits

    memory = args.sandbox_memory and args.sandbox_memory << 20
    return Limits(**only_given(seconds=args.sandbox_seconds, memory=memory))


def only_given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
