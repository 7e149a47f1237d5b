"""What the paper's configuration needs of TRL, on a tiny model of GLM-4.7-Flash's architecture."""

import subprocess
import sys

import pytest

from invevolve_training.config import load_config
from invevolve_training.run_folder import RunFolder
from tests.training.tiny_runs import NEEDS_TORCH, weights

pytest.importorskip("trl", reason=NEEDS_TORCH)

import torch
from accelerate import Accelerator
from peft import LoraConfig, get_peft_model
from transformers import AutoModelForCausalLM, Glm4MoeLiteConfig
from trl.generation.vllm_generation import VLLMGeneration
from trl.trainer.utils import add_fused_lm_head

from invevolve_training import grpo
from invevolve_training.sharded_reference import load_reference
from invevolve_training.vllm_weights import send_as_checkpoint


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    torch.manual_seed(0)
    sizes = {"vocab_size": 64, "hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2}
    experts = {"n_routed_experts": 4, "num_experts_per_tok": 2, "moe_intermediate_size": 8}
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2, "q_lora_rank": 8}
    config = Glm4MoeLiteConfig(**sizes, **experts, **heads, kv_lora_rank=8, initializer_range=0.3)
    model = AutoModelForCausalLM.from_config(config)
    model.model.layers[1].mlp.gate.e_score_correction_bias.normal_()
    model.save_pretrained(folder := tmp_path_factory.mktemp("glm"))
    return folder


@pytest.mark.parametrize("lora", [False, True])
def test_vllm_is_sent_exactly_what_it_would_read_from_a_checkpoint(checkpoint, lora, monkeypatch):
    model, saved = AutoModelForCausalLM.from_pretrained(checkpoint), weights(checkpoint)
    if lora:
        model = get_peft_model(model, LoraConfig(target_modules=["o_proj"]))
    monkeypatch.setattr(VLLMGeneration, "_init_vllm", lambda _: None)
    generation = VLLMGeneration(model, Accelerator(cpu=True), None)
    mended = {"experts.3.up_proj.weight", "gate.e_score_correction_bias"}
    mended = {f"model.layers.1.mlp.{name}" for name in mended}
    assert mended <= saved.keys() - dict(generation._iter_named_params()).keys()
    send_as_checkpoint(generation)
    torch.testing.assert_close(dict(generation._iter_named_params()), saved, rtol=0, atol=0)


def test_the_reference_is_sharded_and_scores_as_the_whole_model_does(checkpoint, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--standalone"]
    command = [
        sys.executable,
        "-m",
        *launcher,
        "--local-addr=127.0.0.1",
        "-m",
        __name__,
        checkpoint,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("agrees") == 2, done.stderr


@pytest.mark.parametrize("name", ["paper", "lora"])
def test_a_long_rollout_is_not_weighed_down(name, tmp_path, monkeypatch):
    monkeypatch.setattr(grpo.GRPOConfig, "world_size", 8)
    args = grpo.arguments(load_config(name, ["gpus=0", "grpo.fsdp=false"]), RunFolder(tmp_path))
    assert args.vllm_importance_sampling_mode == "token_truncate"


def compare_on_this_process(path):
    torch.distributed.init_process_group("gloo")
    sharded = load_reference(path, "float32", 0.7, torch.device("cpu"))
    whole = AutoModelForCausalLM.from_pretrained(path)
    add_fused_lm_head(whole, temperature=0.7)
    torch.manual_seed(torch.distributed.get_rank())
    tokens = torch.randint(64, (1, 20))
    with torch.no_grad():
        scores = [m(tokens, labels=tokens, fused_lm_head=True).log_probs for m in (sharded, whole)]
    torch.testing.assert_close(*scores)
    assert 2 * sum(p.to_local().numel() for p in sharded.parameters()) == whole.num_parameters()
    print("agrees")
    torch.distributed.destroy_process_group()


if __name__ == "__main__":
    compare_on_this_process(sys.argv[1])
