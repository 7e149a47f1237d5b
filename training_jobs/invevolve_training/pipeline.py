"""A whole run: demonstrations, warm start, GRPO, and the report on held-out workspaces."""

import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from invevolve.errors import how_to_install
from invevolve_training import demonstrations
from invevolve_training.config import SCRATCH, Config
from invevolve_training.evaluation import BOTH_SCORINGS, gain, rate
from invevolve_training.extras import require_package
from invevolve_training.metrics import best_validation, record_progress, serving_metrics
from invevolve_training.problem import Problems
from invevolve_training.run_folder import RunFolder
from invevolve_training.writers import sandbox_shell

REPORT = "report.json"
_ON_ONE_PROCESS = ("create", "export")
_log = logging.getLogger(__name__)


def demonstrate(config: Config, folder: RunFolder) -> dict[str, Any]:
    """Only the first stage, which needs neither torch nor a GPU."""
    with folder.claimed(config):
        demonstrations.collect(config, folder, Problems(config))
        return demonstrations.summary(config, folder)


def run(
    config: Config, folder: RunFolder, metrics_address: tuple[str, int] | None = None
) -> dict[str, Any]:
    """Do whatever the folder does not hold yet, and return the report."""
    require_package(how_to_install("training"), "torch", "trl", "peft", "prometheus_client")
    if config.grpo.get("use_vllm"):
        require_package("run pip install 'trl[vllm]'", "vllm")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")  # read when TRL is imported
    os.environ.setdefault("VLLM_NO_USAGE_STATS", "1")
    from invevolve_training import stages

    stages.check(config)
    sandbox_shell(config)  # raises now if this machine cannot isolate
    metrics = serving_metrics(folder, *metrics_address) if metrics_address else nullcontext()
    with folder.claimed(config), metrics, redirect_stdout(sys.stderr):
        _begin(folder, "demonstrate")
        demonstrations.collect(config, folder, Problems(config))
        demonstrations.improved(config, folder)
        for stage, result in _plan(config):
            if folder.has(result):
                continue
            _begin(folder, stage)
            if config.gpus and stage not in _ON_ONE_PROCESS:
                launch(stage, folder, config.gpus)
            else:
                stages.run_stage(stage, config, folder)
        folder.write(REPORT, _report(config, folder))
        if config.grpo.get("fsdp"):  # each is eight times the size of the model, which is exported
            for checkpoint in folder.checkpoints("grpo").values():
                shutil.rmtree(checkpoint)
        record_progress(folder, "finished")
    return folder.read(REPORT)


def launch(stage: str, folder: RunFolder, processes: int) -> None:
    """Run a stage with a process per GPU. Their end is what frees vLLM's memory for the next."""
    launcher = ["-m", "torch.distributed.run", f"--nproc-per-node={processes}"]
    rendezvous = ["--standalone", "--local-addr=127.0.0.1"]
    module = ["-m", "invevolve_training.stages", str(folder.root), stage]
    with subprocess.Popen([sys.executable, *launcher, *rendezvous, *module], stdout=2) as workers:
        try:
            status = workers.wait()
        finally:
            workers.terminate()
    if status:
        raise RuntimeError(f"stage {stage} ended with status {status}; run again to resume")


def _begin(folder: RunFolder, stage: str) -> None:
    _log.info("stage: %s", stage)
    record_progress(folder, stage)


def _plan(config: Config) -> Iterator[tuple[str, str]]:
    """Each stage, and what it leaves in the folder when it is done."""
    if config.model.name == SCRATCH:
        yield "create", "initial"
    yield "evaluate_before", "evaluations/before.json"
    if config.warm_start:
        yield "warm_start", "warm"
        yield "evaluate_warm_start", "evaluations/warm_start.json"
    yield "grpo", "grpo.json"
    yield "export", "model"
    yield "evaluate_grpo", "evaluations/grpo.json"


def _report(config: Config, folder: RunFolder) -> dict[str, Any]:
    names = ["before", *(["warm_start"] if config.warm_start else []), "grpo"]
    tested = {name: folder.read(f"evaluations/{name}.json")["test"] for name in names}
    keys = ("valid", *BOTH_SCORINGS)
    rates = {n: {key: asdict(rate(samples, key)) for key in keys} for n, samples in tested.items()}
    for name, samples in tested.items():
        if strangers := [sample for sample in samples if sample["unseen_domain"]]:
            rates[name]["unseen_in_new_domains"] = asdict(rate(strangers, "unseen"))
    best = best_validation(folder)
    assert best is not None
    return {
        "model": str((folder.root / "model").resolve()),
        "config": config.model_dump(),
        "demonstrations": demonstrations.summary(config, folder),
        "checkpoints": folder.read_all("validation"),
        "best_step": best["step"],
        "test": rates,
        "gains": {
            after: {key: asdict(gain(tested[after], tested[before], key)) for key in keys}
            for before, after in pairwise(names)
        },
        "validation": [
            {key: sample[key] for key in ("workspace", "sku", "valid", config.scoring)}
            for sample in folder.read("evaluations/grpo.json")["validation"]
        ],
    }
