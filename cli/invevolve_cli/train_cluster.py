"""`invevolve train submit | status | logs | cancel | promote`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from invevolve.errors import InputError
from invevolve_cli import terminal
from invevolve_cli.options import Commands

if TYPE_CHECKING:
    from invevolve_training.cluster.connection import Cluster

_JOB_OPTIONS = {
    "--name": ("NAME", "the Job's name and its folder's; an earlier name resumes that run"),
    "--image": (
        "IMAGE",
        "built from training_jobs/Dockerfile (default: invevolve-training:VERSION)",
    ),
    "--volume-claim": ("NAME", "where runs are kept (default: invevolve-training)"),
    "--gpu-resource": ("NAME", "default: nvidia.com/gpu"),
    "--cpu": ("N", "default: 8 per GPU"),
    "--memory": ("SIZE", "default: 96Gi per GPU"),
    "--shared-memory": ("SIZE", "default: 8Gi per GPU"),
    "--queue": ("NAME", "a Kueue LocalQueue"),
    "--secret": ("NAME", "a Secret of variables, such as HF_TOKEN and INVEVOLVE_LLM_API_KEY"),
    "--pull-secret": ("NAME", "a Secret for the image's registry"),
    "--service-account": ("NAME", "the pod's; its token is mounted only with --promote"),
    "--promote": ("SERVICE", "end by offering the model to this InferenceService"),
}


def add_config_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--config",
        default=default,
        metavar="NAME|FILE",
        help=f"paper, lora, cpu, or a TOML or JSON file (default: {default})",
    )
    parser.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one setting, such as grpo.max_steps=20; may be repeated",
    )


def add_promotion_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("promotion")
    group.add_argument("--storage-uri", metavar="URI", help="where KServe finds the run's model/")
    _add_rival_arguments(group)
    group.add_argument(
        "--min-gain",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the success rate must rise by more than this (default: 0)",
    )
    group.add_argument(
        "--wait",
        type=float,
        default=1800,
        metavar="SECONDS",
        help="roll back if a new pod is not ready by then; 0 not to wait (default: 1800)",
    )
    _add_cluster_arguments(parser)


def register(actions: Commands) -> None:
    submit = actions.add_parser("submit", help="train in a Kubernetes Job")
    add_config_arguments(submit, default="paper")
    for flag, (metavar, text) in _JOB_OPTIONS.items():
        submit.add_argument(flag, metavar=metavar, help=text)
    _add_rival_arguments(submit)
    submit.add_argument(
        "--toleration", dest="tolerations", action="append", metavar="KEY[=VALUE][:EFFECT]"
    )
    submit.add_argument("--node-selector", action="append", metavar="KEY=VALUE")
    submit.add_argument("--retries", type=int, metavar="N", help="pre-emptions aside (default: 3)")
    submit.add_argument("--hours", type=int, metavar="N", help="stop the Job after this long")
    submit.add_argument("--dry-run", action="store_true", help="print the Job as YAML instead")

    status = actions.add_parser("status", help="show training Jobs, and what they wait for")
    status.add_argument("name", nargs="?", metavar="NAME")
    logs = actions.add_parser("logs", help="print a training Job's output")
    logs.add_argument("name", metavar="NAME")
    logs.add_argument("--follow", action="store_true", help="keep printing while it runs")
    logs.add_argument("--tail", type=int, metavar="N", help="only the last lines")
    cancel = actions.add_parser("cancel", help="delete a training Job, and keep its checkpoints")
    cancel.add_argument("name", metavar="NAME")
    for parser, handler in ((submit, _submit), (status, _status), (logs, _logs), (cancel, _cancel)):
        _add_cluster_arguments(parser)
        parser.set_defaults(run=handler)

    promote = actions.add_parser("promote", help="serve a run's model if it is better; or go back")
    what = promote.add_mutually_exclusive_group(required=True)
    what.add_argument("report", nargs="?", metavar="RUN", help="a run's folder, or its report.json")
    what.add_argument("--rollback", action="store_true", help="serve the previous model again")
    promote.add_argument("--service", required=True, metavar="NAME", help="the InferenceService")
    promote.add_argument("--dry-run", action="store_true", help="compare, and change nothing")
    add_promotion_arguments(promote)
    promote.set_defaults(run=_promote)
    for parser in (submit, status, cancel, promote):
        terminal.add_json_argument(parser)


def prepare_promotion(args: argparse.Namespace) -> Callable[[Path], dict[str, Any]]:
    """Check the options and the service now, since hours of training may come before the rest."""
    if not (args.storage_uri and args.llm_url and args.llm_model):
        raise InputError("promotion needs --storage-uri, --llm-url and --llm-model")
    cluster = _connect(args)
    from invevolve_training.cluster.inference_service import InferenceService
    from invevolve_training.cluster.promotion import Promotion, promote

    dry_run = getattr(args, "dry_run", False)
    promotion = Promotion(
        args.storage_uri, args.llm_url, args.llm_model, args.min_gain, args.wait, dry_run
    )
    service = InferenceService(cluster, args.service)
    service.serving()
    return lambda run: promote(run, service, promotion)


def promotion_line(result: dict[str, Any]) -> str:
    return terminal.printable(f"{result['service']} serves {result['serving']}: {result['reason']}")


def _add_rival_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument("--llm-url", metavar="URL", help="the API of the model that serves now")
    group.add_argument("--llm-model", metavar="NAME", help="that model's name there")


def _add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster")
    group.add_argument("--kubeconfig", metavar="FILE", help="default: as kubectl")
    group.add_argument("--context", metavar="NAME", help="default: the kubeconfig's current one")
    group.add_argument("--namespace", metavar="NAME", help="default: the context's")


def _connect(args: argparse.Namespace) -> Cluster:
    from invevolve_training.cluster.connection import connect

    return connect(args.kubeconfig, args.context, args.namespace)


def _submit(args: argparse.Namespace) -> None:
    from importlib.metadata import version

    import yaml

    from invevolve_training.cluster.job import JobOptions, build_job, check_name

    options = {
        "name": time.strftime("invevolve-train-%Y%m%d-%H%M%S", time.gmtime()),
        "image": f"invevolve-training:{version('invevolve')}",
        **{f.name: v for f in fields(JobOptions) if (v := getattr(args, f.name)) is not None},
    }
    job = build_job(JobOptions(**options), args.config, args.changes)
    if args.namespace:
        check_name("--namespace", args.namespace)
        job["metadata"]["namespace"] = args.namespace
    if args.dry_run:
        terminal.show(args, job, lambda: [yaml.safe_dump(job, sort_keys=False).rstrip()])
        return
    cluster = _connect(args)
    from invevolve_training.cluster import jobs

    name, warnings = options["name"], jobs.submit(cluster, job)
    summary = {"name": name, "namespace": cluster.namespace, "warnings": warnings}
    terminal.show(args, summary, lambda: [f"Submitted Job {name} in {cluster.namespace}"])


def _status(args: argparse.Namespace) -> None:
    cluster = _connect(args)
    from invevolve_training.cluster import jobs

    found = jobs.status(cluster, args.name)
    rows = [[job[key] for key in ("name", "state", "failures", "reason")] for job in found]
    lines = terminal.table([["Job", "State", "Failures", "Reason"], *rows])
    terminal.show(args, {"jobs": found}, lambda: lines if found else ["No training Jobs"])


def _logs(args: argparse.Namespace) -> None:
    if args.tail is not None and args.tail < 0:
        raise InputError("--tail must not be negative")
    cluster = _connect(args)
    from invevolve_training.cluster import jobs

    for piece in jobs.logs(cluster, args.name, args.follow, args.tail):
        print("\n".join(map(terminal.printable, piece.split("\n"))), end="", flush=True)


def _cancel(args: argparse.Namespace) -> None:
    cluster = _connect(args)
    from invevolve_training.cluster import jobs

    jobs.cancel(cluster, args.name)
    line = f"Deleted Job {args.name}. To resume it, submit again with --name {args.name}"
    terminal.show(args, {"cancelled": args.name}, lambda: [line])


def _promote(args: argparse.Namespace) -> None:
    if not args.rollback:
        result = prepare_promotion(args)(Path(args.report))
    elif args.dry_run:
        raise InputError("--dry-run is for a promotion, not for --rollback")
    else:
        cluster = _connect(args)
        from invevolve_training.cluster.inference_service import InferenceService
        from invevolve_training.cluster.promotion import roll_back

        result = roll_back(InferenceService(cluster, args.service))
    terminal.show(args, result, lambda: [promotion_line(result)])
