"""Passes a trainer's logs on to the run's progress, in place of printing them."""

import logging
from typing import Any

from transformers import PrinterCallback, Trainer, TrainerCallback

from invevolve_training.metrics import record_progress
from invevolve_training.run_folder import RunFolder

_SHOWN = ("loss", "reward", "valid_share", "kl", "entropy", "grad_norm")
_log = logging.getLogger(__name__)


def report_progress(trainer: Trainer, folder: RunFolder, stage: str) -> None:
    trainer.remove_callback(PrinterCallback)
    trainer.add_callback(_Progress(folder, stage))


class _Progress(TrainerCallback):  # type: ignore[misc, unused-ignore]
    def __init__(self, folder: RunFolder, stage: str) -> None:
        self._folder, self._stage = folder, stage

    def on_log(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        logs = kwargs["logs"]
        if state.is_world_process_zero and "loss" in logs:
            shown = {name: float(logs[name]) for name in _SHOWN if logs.get(name) is not None}
            record_progress(self._folder, self._stage, step=state.global_step, **shown)
            figures = ", ".join(f"{name} {value:.3g}" for name, value in shown.items())
            _log.info("%s step %d/%d: %s", self._stage, state.global_step, state.max_steps, figures)
