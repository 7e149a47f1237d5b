"""Real GRPO steps on a tiny model, with the real reward in the real sandbox."""

import shutil
import subprocess
import sys

import pytest

from invevolve.errors import InputError
from invevolve_cli.main import main
from invevolve_training import pipeline
from invevolve_training.config import load_config
from invevolve_training.demonstrations import reply_with
from invevolve_training.run_folder import RunFolder
from invevolve_training.writers import prompts_for
from tests.training.policies import DAMPED
from tests.training.tiny_runs import NEEDS_TORCH, differ, steps_of, teach, tiny_config, weights

pytest.importorskip("trl", reason=NEEDS_TORCH)

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from invevolve_training import grpo, stages, warm_start

CONFIG = tiny_config()


@pytest.fixture(scope="module")
def finished(tmp_path_factory, problems, judge):
    folder = RunFolder(tmp_path_factory.mktemp("run"))
    teach(folder, CONFIG, problems, judge, lambda request, _: {"prompts": prompts_for(request)})
    pipeline.run(CONFIG, folder)
    return folder


def before_grpo(finished, path):
    later = ("grpo", "grpo.json", "validation", "model", "report.json")
    return RunFolder(shutil.copytree(finished.root, path, ignore=shutil.ignore_patterns(*later)))


def chance_of_the_winner(path, problem):
    model, tokenizer = (
        AutoModelForCausalLM.from_pretrained(path),
        AutoTokenizer.from_pretrained(path),
    )
    prompt = prompts_for(problem.request)[-1]
    start = len(tokenizer.apply_chat_template(prompt, add_generation_prompt=True)["input_ids"])
    ids = torch.tensor(tokenizer.apply_chat_template(prompt + reply_with(DAMPED))["input_ids"][:-1])
    chances = model(ids[None]).logits[0, start - 1 : -1].softmax(-1)
    return chances.gather(1, ids[start:, None]).prod().item()


def test_grpo_moves_the_weights_towards_the_rewarded_policy(finished, problems):
    warm, last = finished.root / "warm", finished.checkpoints("grpo")[8]
    assert any(0 < step["reward"] < 1 and step["grad_norm"] > 0 for step in steps_of(last))
    assert differ(weights(warm), weights(last))
    problem = problems[finished.read("report.json")["demonstrations"]["training_workspaces"][0]]
    assert chance_of_the_winner(last, problem) > chance_of_the_winner(warm, problem) + 0.1


def test_the_exported_model_is_the_best_on_validation(finished, capsys):
    report = finished.read("report.json")
    rates = {each["step"]: each["success_rate"] for each in report["checkpoints"]}
    assert list(rates) == [0, 2, 4, 6, 8] and report["best_step"] == max(rates, key=rates.get)
    best = finished.checkpoints("grpo").get(report["best_step"], finished.root / "warm")
    assert not differ(weights(finished.root / "model"), weights(best))
    assert (
        report["test"]["before"]["valid"]["value"] == 0 < report["test"]["grpo"]["valid"]["value"]
    )
    assert len({path.stat().st_mode for path in (finished.root / "model").iterdir()}) == 1
    saved = str(finished.root / "config.json")
    assert main(["train", "run", "--config", saved, "--out", str(finished.root)]) == 0
    assert "Change from GRPO" in capsys.readouterr().out


def test_a_killed_run_resumes_to_the_same_weights(finished, tmp_path):
    folder = before_grpo(finished, tmp_path / "run")
    options = ["--config", folder.root / "config.json", "--out", folder.root]
    command = [sys.executable, "-m", "invevolve_cli", "train", "run", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert any(line.startswith("grpo step 3/") for line in run.stderr)
        run.kill()
    assert not folder.has("grpo.json")
    done_before = steps_of(list(folder.checkpoints("grpo").values())[-1])
    report = pipeline.run(CONFIG, folder)
    resumed, unbroken = (each.checkpoints("grpo")[8] for each in (folder, finished))
    # These hold their timings, so they would differ had they been run again.
    assert steps_of(resumed)[: len(done_before)] == done_before != []
    torch.testing.assert_close(weights(resumed), weights(unbroken))
    assert report["checkpoints"] == finished.read("report.json")["checkpoints"]


def test_lora_trains_on_two_processes_and_exports_plain_weights(finished, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    folder = before_grpo(finished, tmp_path / "run")
    changes = ("model.lora_rank=4", "grpo.max_steps=2", "grpo.per_device_train_batch_size=4")
    config = tiny_config(*changes, "evaluation.validation_workspaces=3")
    (folder.root / "config.json").write_text(config.model_dump_json())
    pipeline.launch("grpo", folder, processes=2)
    assert [record["step"] for record in folder.read_all("validation")] == [0, 2]
    assert (folder.checkpoints("grpo")[2] / "adapter_config.json").exists()
    folder.write("validation/0000002.json", {"step": 2, "success_rate": 2})
    stages.run_stage("export", config, folder)
    exported, warm = weights(folder.root / "model"), weights(folder.root / "warm")
    assert exported.keys() == warm.keys() and differ(exported, warm)


def test_under_fsdp_the_reference_is_the_starting_model_and_no_checkpoint_is_left(
    finished, tmp_path, monkeypatch
):
    """On the CPU only the reference is really sharded."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    folder = before_grpo(finished, tmp_path / "run")
    sizes = ("grpo.per_device_train_batch_size=4", "grpo.generation_batch_size=8")
    config = tiny_config("grpo.max_steps=2", "grpo.fsdp=true", *sizes)
    (folder.root / "config.json").write_text(config.model_dump_json())
    pipeline.launch("grpo", folder, processes=2)
    first, second = (step["kl"] for step in steps_of(folder.checkpoints("grpo")[2]))
    assert first == pytest.approx(0, abs=1e-6) and second > 1e-4
    pipeline.run(config, folder)
    assert weights(folder.root / "model") and not folder.checkpoints("grpo")


def test_trl_takes_the_papers_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(grpo.GRPOConfig, "world_size", 8)
    config = load_config("paper", ["gpus=0", "grpo.fsdp=false"])
    args = grpo.arguments(config, RunFolder(tmp_path))
    assert (args.generation_batch_size, args.num_generations, args.max_steps) == (8, 4, 5)
    assert (args.epsilon, args.beta, args.loss_type, args.temperature) == (0.2, 0.001, "grpo", 1)
    assert (args.learning_rate, args.adam_beta2, args.weight_decay) == (5e-6, 0.98, 0.1)
    assert (args.max_completion_length, args.max_tool_calling_iterations) == (81_920, 60)


def test_trl_takes_the_lora_settings(tmp_path):
    config, folder = load_config("lora", ["gpus=0"]), RunFolder(tmp_path)
    assert grpo.arguments(config, folder).generation_batch_size == 32
    assert warm_start.arguments(config, folder).max_length == config.model.context_tokens


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("grpo.learning_rat=1", "has no learning_rat"),
        ("grpo.num_generations=3", "grpo: .*divisible"),
        ("gpus=64", "needs 64 GPU"),
        ("model.name=./absent", "model.name: cannot load"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_work(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        pipeline.run(tiny_config(change), RunFolder(tmp_path))
    assert not any(tmp_path.iterdir())
