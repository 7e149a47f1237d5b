"""Supervised training on the teacher's improved attempts."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from datasets import Dataset
from trl import SFTConfig, SFTTrainer

from invevolve.errors import InputError
from invevolve.llm.conversation import BASH_TOOL
from invevolve_training import demonstrations, models
from invevolve_training.config import SCRATCH, Config
from invevolve_training.demonstrations import Attempt, reply_with
from invevolve_training.reporting import report_progress
from invevolve_training.run_folder import RunFolder
from invevolve_training.writers import Messages, fullest_fitting

STAGE = "warm_start"


def arguments(config: Config, folder: RunFolder) -> SFTConfig:
    values = {
        "logging_steps": 50,
        "save_steps": 100,
        **config.warm_start,
        "output_dir": str(folder.root / STAGE),
        "max_length": config.model.context_tokens,
        "assistant_only_loss": config.mode == "agent",
    }
    return models.trainer_arguments(SFTConfig, STAGE, config, values)


def conversations(config: Config, folder: RunFolder) -> Iterator[Messages]:
    """The text that a new tokenizer learns from."""
    for attempt in _attempts(config, folder):
        if config.mode == "agent":
            yield _whole_rollout(attempt)
        else:
            # The fuller prompts would use up a small vocabulary on their own wording.
            yield attempt["prompts"][-1] + reply_with(attempt["source"])


def train(config: Config, folder: RunFolder) -> None:
    tokenizer = models.load_tokenizer(folder.initial_model(config))
    rows = [row for each in _attempts(config, folder) for row in _rows(each, tokenizer, config)]
    if not rows:
        raise InputError("no demonstration's prompt fits model.context_tokens")
    trainer = SFTTrainer(
        folder.initial_model(config),
        arguments(config, folder),
        train_dataset=Dataset.from_list(rows, on_mixed_types="use_json"),
        processing_class=tokenizer,
        peft_config=models.lora_for(config),
    )
    report_progress(trainer, folder, STAGE)
    trainer.train(resume_from_checkpoint=folder.resume_point(STAGE))
    if trainer.is_world_process_zero():
        with folder.new_model("warm") as draft:
            models.export_model(str(folder.resume_point(STAGE)), config, draft)


def _attempts(config: Config, folder: RunFolder) -> list[Attempt]:
    won = [each for its in demonstrations.improved(config, folder).values() for each in its]
    if config.model.name == SCRATCH:
        return [{**each, "source": _without_prose(each["source"])} for each in won]
    return won


def _without_prose(source: str) -> str:
    """Only the title stays. A new model cannot explain its code, and breaks it in the attempt."""
    return re.sub(r'\A("""[^"\n]*)\n[^"]*"""', r'\1"""', source)


def _whole_rollout(attempt: Attempt) -> Messages:
    """In GRPO a rollout ends with the first reply that calls no tool, so one is added."""
    return models.for_template([*attempt["messages"], {"role": "assistant", "content": "Done."}])


def _rows(attempt: Attempt, tokenizer: Any, config: Config) -> Iterator[dict[str, Any]]:
    if config.mode == "agent":
        yield {"messages": _whole_rollout(attempt), "tools": [BASH_TOOL]}
        return
    try:
        prompt = fullest_fitting(
            attempt["prompts"], partial(models.count_tokens, tokenizer), config
        )
    except InputError:  # it quotes a long policy; the other demonstrations still teach
        return
    yield {"prompt": prompt, "completion": reply_with(attempt["source"])}
