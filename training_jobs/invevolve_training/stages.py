"""The stages that hold a model. `python -m invevolve_training.stages FOLDER STAGE` runs one."""

import logging
import os
import sys
from pathlib import Path

import datasets
import torch
import transformers

from invevolve.errors import InputError
from invevolve_training import grpo, models, warm_start
from invevolve_training.config import SCRATCH, Config
from invevolve_training.metrics import best_validation
from invevolve_training.run_folder import RunFolder

os.environ.setdefault("TRL_EXPERIMENTAL_SILENCE", "1")
datasets.disable_progress_bars()
transformers.logging.disable_progress_bar()


def check(config: Config) -> None:
    """Refuse what would otherwise fail only after the demonstrations were paid for."""
    if (found := torch.cuda.device_count()) < config.gpus:
        raise InputError(
            f"this configuration needs {config.gpus} GPU(s) and this machine has {found}; use "
            "`invevolve train submit`, or --config cpu"
        )
    if config.model.name != SCRATCH:
        models.load_tokenizer(config.model.name)
    if config.gpus <= 1:  # with more, TRL checks batch sizes against the processes that run
        nowhere = RunFolder(Path(os.devnull))
        grpo.arguments(config, nowhere)
        warm_start.arguments(config, nowhere)


def run_stage(stage: str, config: Config, folder: RunFolder) -> None:
    match stage:
        case "create":
            with folder.new_model("initial") as draft:
                models.create_small_model(warm_start.conversations(config, folder), config, draft)
        case "evaluate_before":
            grpo.evaluate(config, folder, folder.initial_model(config), "before", ["test"])
        case "warm_start":
            warm_start.train(config, folder)
        case "evaluate_warm_start":
            grpo.evaluate(config, folder, folder.model_before_grpo(config), "warm_start", ["test"])
        case "grpo":
            grpo.train(config, folder)
        case "export":
            best = best_validation(folder)
            assert best is not None
            source = folder.checkpoints("grpo").get(best["step"], folder.model_before_grpo(config))
            with folder.new_model("model") as draft:
                models.export_model(str(source), config, draft)
        case "evaluate_grpo":
            # The best of several validations flatters, so promotion gets fresh samples.
            model = str(folder.root / "model")
            grpo.evaluate(config, folder, model, "grpo", ["test", "validation"])
        case _:
            raise InputError(f"there is no stage named {stage!r}")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("invevolve_training").setLevel(logging.INFO)
    run_folder = RunFolder(Path(sys.argv[1]))
    run_stage(sys.argv[2], run_folder.config(), run_folder)
