"""GRPO through TRL. Held-out workspaces go through the same trainer, so that evaluation samples
exactly as training does: one turn or many, with or without vLLM, on any number of GPUs."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from accelerate.utils import broadcast_object_list, gather_object
from datasets import Dataset
from trl import GRPOConfig, GRPOTrainer

from invevolve.llm.conversation import BASH_TOOL
from invevolve.llm.replies import extract_policy, parse_reply
from invevolve.llm.rollout import opening_messages
from invevolve.synthetic.domains import Split
from invevolve_training import demonstrations, models
from invevolve_training.agent_environment import AgentEnvironment, take_submission
from invevolve_training.config import Config
from invevolve_training.evaluation import BOTH_SCORINGS, Sample, good_share, judged, rate
from invevolve_training.problem import Problem, Problems, Scoring
from invevolve_training.reporting import report_progress
from invevolve_training.reward import Judge
from invevolve_training.run_folder import RunFolder
from invevolve_training.sharded_reference import load_reference
from invevolve_training.vllm_weights import awake, send_as_checkpoint
from invevolve_training.writers import (
    OPENING_ROUNDS,
    fullest_fitting,
    open_sandbox,
    opening_request,
    prompts_for,
    sandbox_shell,
)

STAGE = "grpo"
_ONLY_FOR_TRAINING = ("fsdp", "fsdp_config", "deepspeed", "beta")
_log = logging.getLogger(__name__)


def arguments(config: Config, folder: RunFolder, *, training: bool = True) -> GRPOConfig:
    given = {k: v for k, v in config.grpo.items() if training or k not in _ONLY_FOR_TRAINING}
    evaluation = config.evaluation
    values = {
        "logging_steps": 1,
        "pad_to_multiple_of": None,
        "vllm_max_model_length": config.model.context_tokens,
        # TRL's default multiplies the ratios along a rollout, so long ones would count for nothing.
        "vllm_importance_sampling_mode": "token_truncate",
        **given,
        "output_dir": str(folder.root / STAGE),
        "max_completion_length": config.model.reply_tokens,
        "max_tool_calling_iterations": config.agent_calls,
        "num_generations_eval": evaluation.samples,
        "per_device_eval_batch_size": evaluation.samples * evaluation.workspaces_per_batch,
        "eval_strategy": "steps",
        "eval_steps": given.get("save_steps", 500),
        "eval_on_start": not folder.checkpoints(STAGE),
        # Keeps the best checkpoint on disk when older ones are removed.
        "metric_for_best_model": "success_rate",
        "greater_is_better": True,
    }
    return models.trainer_arguments(GRPOConfig, STAGE, config, values)


def train(config: Config, folder: RunFolder) -> None:
    with open_sandbox(config) as runner:
        trainer = _Trainer(folder.model_before_grpo(config), config, folder, Judge(runner), True)
        if checkpoint := folder.resume_point(STAGE):
            _log.info("resuming from %s", checkpoint)
        trainer.train(resume_from_checkpoint=checkpoint)
        if trainer.is_world_process_zero():
            folder.write("grpo.json", {"steps": trainer.state.global_step})


def evaluate(config: Config, folder: RunFolder, model: str, name: str, splits: list[Split]) -> None:
    """Write `evaluations/NAME.json`, with each split's samples."""
    with open_sandbox(config) as runner:
        trainer = _Trainer(model, config, folder, Judge(runner), False)
        samples = {str(split): trainer.sample(split) for split in splits}
        if trainer.is_world_process_zero():
            folder.write(f"evaluations/{name}.json", samples)


class _Trainer(GRPOTrainer):  # type: ignore[misc, unused-ignore]
    def __init__(
        self, model: str, config: Config, folder: RunFolder, judge: Judge, training: bool
    ) -> None:
        self._config, self._folder, self._judge = config, folder, judge
        self._problems = Problems(config)
        self._prompt_tokenizer = models.load_tokenizer(model)
        self._scorings: Sequence[Scoring] = [config.scoring]
        self._samples: list[Sample] = []
        names = list(demonstrations.improved(config, folder))[: None if training else 1]
        variants = range(1 if config.mode == "agent" else OPENING_ROUNDS)
        rows = [self._row(self._problems[name], at) for name in names for at in variants]
        environments = None
        if config.mode == "agent":
            shell = sandbox_shell(config)
            environments = partial(AgentEnvironment, shell, self._problems, config.agent_calls)
        args = arguments(config, folder, training=training)
        # TRL drops a short last batch, which with few workspaces would be the only one.
        rows *= -(-args.generation_batch_size // (args.num_generations * len(rows)))
        beta = args.beta
        if own_reference := bool(args.fsdp and beta and not config.model.lora_rank):
            args.beta = 0.0  # so that TRL loads none
        super().__init__(
            model,
            self.policy_reward,
            args,
            train_dataset=Dataset.from_list(rows),
            eval_dataset=Dataset.from_list(rows[:1]),  # required, though `evaluate` builds its own
            processing_class=self._prompt_tokenizer,
            peft_config=models.lora_for(config) if training else None,
            environment_factory=environments,
        )
        if own_reference:
            self.beta = args.beta = beta
            device = self.accelerator.device
            self.ref_model = load_reference(model, config.model.dtype, args.temperature, device)
        if args.use_vllm:
            send_as_checkpoint(self.vllm_generation)
        if environments:
            # TRL would describe the tool from its docstring; an epoch sends this description.
            self._env_tools = {None: [BASH_TOOL]}
        report_progress(self, folder, STAGE)

    def policy_reward(
        self, completions: list[Any], workspace: list[str], **context: Any
    ) -> list[float]:
        if "environments" in context:
            sources = [take_submission(environment) for environment in context["environments"]]
        else:
            sources = [extract_policy(parse_reply(messages[-1])) for messages in completions]
        self._samples += (
            samples := [
                judged(self._judge, self._problems[name], source, self._scorings)
                for name, source in zip(workspace, sources, strict=True)
            ]
        )
        context["log_metric"]("valid_share", np.mean([sample["valid"] for sample in samples]))
        return [float(sample[self._config.scoring]) for sample in samples]

    def sample(self, split: Split) -> list[Sample]:
        settings = self._config.evaluation
        count = settings.test_workspaces if split == "test" else settings.validation_workspaces
        rows = [self._row(p, place) for place, p in enumerate(self._problems.of(split, count))]
        self._samples = []
        self._scorings = BOTH_SCORINGS if split == "test" else [self._config.scoring]
        super().evaluate(Dataset.from_list(rows))
        self._scorings = [self._config.scoring]
        # To fill the last batch on every GPU, the first workspaces may have been sampled again.
        seen: Counter[str] = Counter()
        kept = []
        for sample in gather_object(self._samples):
            seen[sample["workspace"]] += 1
            if seen[sample["workspace"]] <= settings.samples:
                kept.append(sample)
        return kept

    def evaluate(self, *_: Any, **__: Any) -> dict[str, float]:
        """Called by the training loop at the start and before each checkpoint."""
        samples = self.sample("validation")
        success = rate(samples, self._config.scoring).value
        if self.is_world_process_zero():
            self._record_validation(samples, success)
        # The other processes wait here while the first measures the good share.
        return {"eval_success_rate": broadcast_object_list([success])[0]}

    def prediction_step(self, model: Any, inputs: Any, *_: Any, **__: Any) -> Any:
        self._prepare_inputs(inputs)  # samples and scores; the loss is of no use here
        return torch.zeros((), device=self.accelerator.device), None, None

    def _generate(self, prompts: list[Any]) -> Any:
        args = self.args
        if not (args.use_vllm and args.vllm_mode == "colocate" and args.vllm_enable_sleep_mode):
            return super()._generate(prompts)
        with awake(self.vllm_generation):
            self._last_loaded_step = self.state.global_step
            return super()._generate(prompts)

    def _record_validation(self, samples: list[Sample], success: float) -> None:
        settings, step = self._config.evaluation, self.state.global_step
        count = min(settings.good_policies, len(samples))
        drawn = [samples[at]["source"] for at in np.arange(count) * len(samples) // count]
        panel = self._problems.of("train", settings.good_workspaces)
        figures = {
            "success_rate": success,
            "valid_share": rate(samples, "valid").value,
            "good_share": good_share(self._judge, drawn, panel, self._config),
            "canonical_policies": len({sample["policy"] for sample in samples if sample["valid"]}),
        }
        self._folder.write(f"validation/{step:07}.json", {"step": step, **figures})
        shown = ", ".join(f"{name} {value:.3g}" for name, value in figures.items())
        _log.info("validation at step %d: %s", step, shown)

    def _row(self, problem: Problem, variant: int) -> dict[str, Any]:
        if self._config.mode == "agent":
            return {"prompt": opening_messages(self._config.agent_calls), "workspace": problem.name}
        prompts = prompts_for(opening_request(problem, variant))
        count = partial(models.count_tokens, self._prompt_tokenizer)
        return {"prompt": fullest_fitting(prompts, count, self._config), "workspace": problem.name}
