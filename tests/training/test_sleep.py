"""TRL's own `VLLMGeneration`, on an engine that records what is done to it."""

from types import SimpleNamespace

import pytest

from tests.training.tiny_runs import NEEDS_TORCH

vllm_generation = pytest.importorskip("trl.generation.vllm_generation", reason=NEEDS_TORCH)
grpo = pytest.importorskip("invevolve_training.grpo")


class Engine:
    def __init__(self):
        self.calls, self.asleep = [], {"weights", "kv_cache"}
        runner = SimpleNamespace(model=SimpleNamespace(load_weights=self.load_weights))
        worker = SimpleNamespace(driver_worker=SimpleNamespace(model_runner=runner))
        self.llm_engine = SimpleNamespace(model_executor=worker)

    def load_weights(self, weights):
        assert "weights" not in self.asleep
        self.calls.append("weights")

    def wake_up(self, tags):
        self.asleep.remove(*tags)

    def sleep(self, level):
        self.asleep = {"weights", "kv_cache"}

    def reset_prefix_cache(self):
        self.calls.append("cache")

    def generate(self, prompts, **_):
        assert not self.asleep
        self.calls.append("reply")
        return []


def test_a_rollout_of_many_turns_sends_the_weights_once(monkeypatch):
    monkeypatch.setattr(vllm_generation, "SamplingParams", dict, raising=False)
    generation, engine = object.__new__(vllm_generation.VLLMGeneration), Engine()
    unset = "accelerator temperature top_p top_k min_p repetition_penalty max_completion_length "
    unset += "logprobs structured_outputs_regex return_sampling_mask"
    vars(generation).update(dict.fromkeys(unset.split()), mode="colocate", llm=engine)
    vars(generation).update(generation_kwargs={}, tensor_parallel_size=1, enable_sleep_mode=True)
    generation.model = vllm_generation.torch.nn.Identity()
    generation._llm_weights_sleeping, generation._iter_named_params = True, lambda: [("w", 0)]

    def three_turns(trainer, prompts):
        assert trainer._last_loaded_step == trainer.state.global_step
        for _ in range(3):
            trainer.vllm_generation.generate([[1]], None, 1)

    monkeypatch.setattr(grpo.GRPOTrainer, "_generate", three_turns)
    trainer = object.__new__(grpo._Trainer)
    trainer.args = SimpleNamespace(use_vllm=True, vllm_mode="colocate", vllm_enable_sleep_mode=True)
    trainer.vllm_generation = generation
    for step in range(2):
        trainer.state = SimpleNamespace(global_step=step)
        trainer._generate([])
        assert engine.asleep == {"weights", "kv_cache"}
    assert engine.calls == 2 * ["weights", "cache", "reply", "reply", "reply"]
