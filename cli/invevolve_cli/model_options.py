"""The options that put a language model behind the proposer seam, and the sandbox under it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from invevolve.errors import InputError

if TYPE_CHECKING:
    from invevolve.seams import PolicyRunner, Proposer

KEY_VARIABLE = "INVEVOLVE_LLM_API_KEY"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the model's options, and the sandbox's with them."""
    group = parser.add_argument_group("language model")
    group.add_argument("--llm-url", metavar="URL", help="base of an OpenAI-compatible API")
    group.add_argument("--llm-model", metavar="NAME", help="the model's name on that server")
    group.add_argument("--agent", action="store_true", help="give the model a workspace and bash")
    add_isolation_arguments(parser)


def add_isolation_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sandbox")
    group.add_argument(
        "--allow-unisolated",
        action="store_true",
        help="run model-written code even where this machine cannot isolate it",
    )


@contextmanager
def open_runner(args: argparse.Namespace, untrusted: bool) -> Iterator[PolicyRunner]:
    """The sandbox if any policy may be model-written, else the in-process runner."""
    if not untrusted:
        from invevolve.runner import LocalRunner

        yield LocalRunner()
        return
    from invevolve_sandbox import SandboxRunner

    with SandboxRunner(allow_unisolated=args.allow_unisolated) as runner:
        yield runner


@contextmanager
def open_seams(
    args: argparse.Namespace, out_dir: Path, *, untrusted: bool = False
) -> Iterator[tuple[Proposer, PolicyRunner]]:
    from invevolve.proposers.builtin import BuiltinProposer

    if args.llm_url:
        raise InputError("--llm-url is not available in this build")
    with open_runner(args, untrusted) as runner:
        yield BuiltinProposer(), runner
