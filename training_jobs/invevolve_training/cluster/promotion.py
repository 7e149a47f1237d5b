"""Serve a run's model if, and only if, it beats the serving one on the validation workspaces."""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from invevolve.errors import InputError
from invevolve_training.cluster.inference_service import InferenceService
from invevolve_training.config import load_config
from invevolve_training.evaluation import gain, rate, validate_served
from invevolve_training.pipeline import REPORT
from invevolve_training.reward import Judge
from invevolve_training.run_folder import read_record
from invevolve_training.writers import open_sandbox, open_served

_URI = re.compile(r"[a-z][a-z0-9+]*://\S+")


@dataclass(frozen=True)
class Promotion:
    """The serving model answers at `llm_url` as `llm_model`; the new one lies at `storage_uri`.

    The success rate must rise by more than `min_gain`. If a new pod is not ready after
    `wait_seconds`, the service is rolled back; with 0 it is not watched.
    """

    storage_uri: str
    llm_url: str
    llm_model: str
    min_gain: float = 0.0
    wait_seconds: float = 1800
    dry_run: bool = False

    def __post_init__(self) -> None:
        if not _URI.fullmatch(self.storage_uri):
            raise InputError("--storage-uri must look like pvc://CLAIM/PATH or s3://BUCKET/PATH")
        if not (0 <= self.min_gain < 1 and 0 <= self.wait_seconds <= 86_400):
            raise InputError("--min-gain must be from 0 to 1, and --wait from 0 to 86400")


def promote(run: Path, service: InferenceService, promotion: Promotion) -> dict[str, Any]:
    """`run` is a finished run's folder, or its report."""
    report = read_record(run / REPORT if run.is_dir() else run)
    if not {"config", "validation"} <= report.keys():
        raise InputError(f"{run}: not the report of a finished run")
    config, challenger = load_config(json.dumps(report["config"])), report["validation"]
    compared = (serving := service.serving()).storage_uri
    result = {"service": service.name, "promoted": False, "serving": compared}
    if compared == promotion.storage_uri:
        if serving.previous and not promotion.dry_run:  # an earlier try may have died while waiting
            _watch(service, promotion, observed_before=0)
        return result | {"reason": "it already serves this model"}
    with (
        open_served(promotion.llm_url, promotion.llm_model, config) as writer,
        open_sandbox(config) as runner,
    ):
        incumbent = validate_served(writer, Judge(runner), config)
    new, old = (rate(samples, config.scoring) for samples in (challenger, incumbent))
    rise = gain(challenger, incumbent, config.scoring)
    figures = f"the new model succeeds on {new} of validation, the serving one on {old}"
    result |= {"challenger": asdict(new), "incumbent": asdict(old), "gain": asdict(rise)}
    if round(rise.value, 9) <= promotion.min_gain:
        return result | {"reason": f"not better enough: {figures}"}
    if promotion.dry_run:
        return result | {"reason": f"better, but this is a dry run: {figures}"}
    if (serving := service.serving()).storage_uri != compared:
        raise RuntimeError(f"{service.name} got another model during the comparison; try again")
    service.advance(serving, promotion.storage_uri)
    _watch(service, promotion, serving.observed_generation)
    return result | {"promoted": True, "serving": promotion.storage_uri, "reason": figures}


def _watch(service: InferenceService, promotion: Promotion, observed_before: int) -> None:
    uri, seconds = promotion.storage_uri, promotion.wait_seconds
    if seconds and not service.rolls_out(uri, observed_before, seconds):
        if (serving := service.serving()).storage_uri == uri:
            service.step_back(serving)
        raise RuntimeError(
            f"{service.name} was not ready with {uri} after {seconds:g} s, "
            "and no longer points at it"
        )


def roll_back(service: InferenceService) -> dict[str, Any]:
    serving = service.serving()
    return {
        "service": service.name,
        "serving": service.step_back(serving),
        "reason": f"rolled back from {serving.storage_uri}",
    }
