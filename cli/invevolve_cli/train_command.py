"""`invevolve train`: train the policy writer here; `train_cluster` adds what needs a cluster."""

from __future__ import annotations

import argparse
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from invevolve.errors import InputError
from invevolve_cli import terminal, train_cluster
from invevolve_cli.options import Commands

_STAGES = {"before": "Before", "warm_start": "After the warm start", "grpo": "After GRPO"}
_RATES = {"valid": "Valid", "unseen": "Wins on unseen days", "history": "Wins on the history"}


def register(commands: Commands) -> None:
    parser = commands.add_parser("train", help="train the model that writes policies")
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    run = actions.add_parser("run", help="train on this machine, or resume")
    demonstrate = actions.add_parser("demonstrate", help="only collect the teacher's attempts")
    for action, handler in ((run, _run), (demonstrate, _demonstrate)):
        train_cluster.add_config_arguments(action, default="cpu")
        action.add_argument("--out", required=True, metavar="DIR", help="the run's folder")
        terminal.add_json_argument(action)
        action.set_defaults(run=handler)
    run.add_argument("--metrics-port", type=int, metavar="N", help="serve Prometheus metrics")
    run.add_argument("--metrics-host", default="127.0.0.1", metavar="HOST")
    run.add_argument(
        "--promote", dest="service", metavar="SERVICE", help="then go on as `train promote` does"
    )
    train_cluster.add_promotion_arguments(run)

    config = actions.add_parser("config", help="print a configuration, defaults included")
    train_cluster.add_config_arguments(config, default="cpu")
    config.set_defaults(run=_config)
    train_cluster.register(actions)


def _run(args: argparse.Namespace) -> None:
    from invevolve_training import pipeline
    from invevolve_training.config import load_config
    from invevolve_training.run_folder import RunFolder

    config = load_config(args.config, args.changes)
    if args.metrics_port is not None and not 0 < args.metrics_port < 2**16:
        raise InputError("--metrics-port must be from 1 to 65535")
    promote = train_cluster.prepare_promotion(args) if args.service else None
    _log_progress()
    address = (args.metrics_host, args.metrics_port) if args.metrics_port else None
    report = pipeline.run(config, RunFolder(Path(args.out).absolute()), address)
    if promote:
        report["promotion"] = promote(Path(args.out))
    terminal.show(args, report, lambda: _lines(report))


def _demonstrate(args: argparse.Namespace) -> None:
    from invevolve_training import pipeline
    from invevolve_training.config import load_config
    from invevolve_training.run_folder import RunFolder

    _log_progress()
    summary = pipeline.demonstrate(
        load_config(args.config, args.changes), RunFolder(Path(args.out))
    )
    terminal.show(args, summary, lambda: [_taught(summary)])


def _config(args: argparse.Namespace) -> None:
    from invevolve_training.config import load_config

    print(json.dumps(load_config(args.config, args.changes).model_dump(mode="json"), indent=2))


def _log_progress() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("invevolve_training").setLevel(logging.INFO)


def _taught(summary: dict[str, Any]) -> str:
    return (
        f"{summary['improved']} of the teacher's {summary['attempts']} attempts beat the best "
        f"baseline; {len(summary['training_workspaces'])} workspaces are selected for training."
    )


def _lines(report: dict[str, Any]) -> Iterator[str]:
    def cells(rates: dict[str, Any], form: str) -> list[str]:
        shown = "{value:F} ({low:F} to {high:F})".replace("F", form)
        return [shown.format(**rates[key]) for key in _RATES]

    yield from (_taught(report["demonstrations"]), "", "Validation workspaces:")
    checkpoints = [
        [
            each["step"],
            *(f"{each[key]:.1%}" for key in ("valid_share", "success_rate", "good_share")),
            each["canonical_policies"],
            "chosen" if each["step"] == report["best_step"] else "",
        ]
        for each in report["checkpoints"]
    ]
    heading = ["Step", "Valid", "Wins", "Good", "Distinct", ""]
    yield from terminal.table([heading, *checkpoints], numbers=range(5))
    yield from ("", "Test workspaces, with 95% intervals:")
    rows = [[_STAGES[stage], *cells(rates, ".1%")] for stage, rates in report["test"].items()]
    rows.append(["Change from GRPO", *cells(report["gains"]["grpo"], "+.1%")])
    yield from terminal.table([["", *_RATES.values()], *rows])
    yield from ("", f"The model is in {report['model']}")
    if "promotion" in report:
        yield train_cluster.promotion_line(report["promotion"])
