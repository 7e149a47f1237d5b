"""The model of `make train-cpu`, on a real vLLM, proposes in an epoch: `make trained-model`."""

import json
import os
from pathlib import Path

import pytest

from tests.llm import test_real_model as vllm
from tests.llm.commands import invevolve, summary_of

pytestmark = pytest.mark.real_model

RUN = Path(os.environ.get("TRAINING_RUN", "out/training")).absolute()
ROUNDS = 24
url = vllm.url


def test_the_trained_model_proposes_valid_policies(tmp_path, monkeypatch, request):
    index = summary_of(invevolve("data", "synthetic", "--out", tmp_path, "--json"))["data_sets"]
    entry = next(each for each in index if each["split"] == "test" and each["known_ahead"])
    costs = ("lead_time", "holding_cost", "lost_sale_cost")
    served = ("--model", RUN / "model", "--served-model-name", "trained", "--host", "127.0.0.1")
    monkeypatch.setattr(vllm, "_OPTIONS", (*served, "--dtype", "bfloat16", "--enforce-eager"))
    monkeypatch.setattr(vllm, "OUT", tmp_path)
    done = invevolve(
        *("evolve", tmp_path / entry["file"], "--out", tmp_path / "epoch", "--json"),
        *(f"--{name.replace('_', '-')}={entry[name]}" for name in costs),
        *("--known-ahead", ",".join(entry["known_ahead"]), "--rounds", ROUNDS),
        *("--llm-url", request.getfixturevalue("url"), "--llm-model", "trained"),
        INVEVOLVE_LLM_API_KEY=vllm.KEY,
    )
    summary = summary_of(done)
    print(json.dumps(summary, indent=1))
    assert summary["candidates"]["proposed"] == ROUNDS
    assert summary["candidates"]["valid"] >= ROUNDS // 4  # sampling is not seeded
