"""A few steps of the `lora` recipe on SmolLM2, killed, resumed and served: `make train-lora`."""

import json
import subprocess
import time

import pytest

from tests.llm import test_real_model as vllm
from tests.llm.commands import invevolve, summary_of
from tests.services import samples

pytestmark = pytest.mark.real_model

BASE = vllm.VLLM / vllm.MODEL
SHORT = {
    "gpus": 0,
    "model.name": BASE,
    "model.context_tokens": 1536,
    "model.reply_tokens": 512,
    "teacher.workspaces": 8,
    "evaluation.validation_workspaces": 2,
    "evaluation.test_workspaces": 2,
    "evaluation.good_workspaces": 1,
    "evaluation.good_policies": 1,
    "warm_start.max_steps": 4,
    "warm_start.gradient_accumulation_steps": 1,
    "grpo.num_generations": 2,
    "grpo.gradient_accumulation_steps": 1,
    "grpo.max_steps": 2,
    "grpo.save_steps": 1,
    "grpo.use_vllm": "false",
}
url = vllm.url


def test_it_trains_resumes_and_serves(tmp_path, monkeypatch, request):
    run = tmp_path / "run"
    command = [vllm.ROOT / ".venv-training/bin/invevolve", "train", "run", "--config=lora"]
    command += [f"--out={run}", *(f"--set={name}={value}" for name, value in SHORT.items())]
    with subprocess.Popen(command) as first:
        while first.poll() is None and not (run / "grpo/checkpoint-1/trainer_state.json").exists():
            time.sleep(0.5)
        time.sleep(2)
        assert first.poll() is None
        first.kill()
    resumed = subprocess.run(command, capture_output=True, text=True)
    said = resumed.stdout + resumed.stderr
    assert resumed.returncode == 0 and "grpo step 2/2" in said and "step 1/" not in said, said

    trained, base = (folder / "model.safetensors" for folder in (run / "model", BASE))
    assert trained.read_bytes() != base.read_bytes() and not list(trained.parent.glob("adapter*"))
    assert json.loads((run / "model/config.json").read_text())["dtype"] == "bfloat16"

    served = ("--model", run / "model", "--served-model-name", "trained", "--host", "127.0.0.1")
    monkeypatch.setattr(vllm, "_OPTIONS", (*served, "--max-model-len", "1536", "--enforce-eager"))
    monkeypatch.setattr(vllm, "OUT", tmp_path)
    samples.table().to_csv(sales := tmp_path / "sales.csv", index=False)
    done = invevolve(
        *("evolve", sales, "--out", tmp_path / "epoch", "--json", "--rounds", 2),
        *(f"--{name.replace('_', '-')}={value}" for name, value in samples.TERMS.items()),
        *("--llm-url", request.getfixturevalue("url"), "--llm-model", "trained"),
        INVEVOLVE_LLM_API_KEY=vllm.KEY,
    )
    print(done.stdout)
    assert summary_of(done)["candidates"]["proposed"] == 2
