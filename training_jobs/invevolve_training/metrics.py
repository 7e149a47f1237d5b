"""Training metrics for Prometheus. They are read from the run's folder on each scrape, so they
outlast a stage's own processes and a restart."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from invevolve.errors import InputError
from invevolve_training.run_folder import RunFolder

_PROGRESS = "progress.json"
_GAUGES = {
    "step": "Optimiser steps finished in this stage.",
    "loss": "The latest training loss.",
    "reward": "Mean reward of the latest rollouts.",
    "valid_share": "Share of the latest rollouts that were valid policies.",
    "kl": "KL divergence from the model before GRPO.",
    "entropy": "Mean entropy per generated token.",
    "grad_norm": "The latest gradient norm.",
    "last_progress_timestamp_seconds": "When the run last reported progress.",
    "validation_success_rate": "Success rate of the latest checkpoint on validation workspaces.",
    "validation_valid_share": "Share of that checkpoint's policies that were valid.",
    "good_policy_share": "Share of that checkpoint's policies in the good region.",
    "best_step": "The step of the best checkpoint so far.",
    "best_success_rate": "Validation success rate of the best checkpoint so far.",
}


def record_progress(folder: RunFolder, stage: str, **figures: float) -> None:
    folder.write(
        _PROGRESS, {"stage": stage, "last_progress_timestamp_seconds": time.time(), **figures}
    )


def best_validation(folder: RunFolder) -> dict[str, Any] | None:
    """The earliest of the best, among the model before GRPO and the checkpoints that are kept."""
    kept = {0, *folder.checkpoints("grpo")}
    records = [record for record in folder.read_all("validation") if record["step"] in kept]
    return max(records, key=lambda record: (record["success_rate"], -record["step"]), default=None)


class RunCollector:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import GaugeMetricFamily

        folder = self._folder
        figures = folder.read(_PROGRESS) if folder.has(_PROGRESS) else {}
        if "stage" in figures:
            stage = GaugeMetricFamily("invevolve_training_stage", "The stage.", labels=["stage"])
            stage.add_metric([figures["stage"]], 1)
            yield stage
        if best := best_validation(folder):
            latest = folder.read_all("validation")[-1]
            figures |= {
                "validation_success_rate": latest["success_rate"],
                "validation_valid_share": latest["valid_share"],
                "good_policy_share": latest["good_share"],
                "best_step": best["step"],
                "best_success_rate": best["success_rate"],
            }
        for name, meaning in _GAUGES.items():
            if name in figures:
                yield GaugeMetricFamily(f"invevolve_training_{name}", meaning, figures[name])


@contextmanager
def serving_metrics(folder: RunFolder, host: str, port: int) -> Iterator[int]:
    """Yields the port, which the system picks if `port` is 0."""
    from prometheus_client import CollectorRegistry, start_http_server

    registry = CollectorRegistry()
    registry.register(RunCollector(folder))  # type: ignore[arg-type, unused-ignore]
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
