"""Runs small enough for a test: a two-layer model that knows two policies."""

import json

from invevolve.policy.baselines import BASELINES
from invevolve_training.config import load_config
from invevolve_training.writers import OPENING_ROUNDS, opening_request
from tests.training.policies import DAMPED

NEEDS_TORCH = "needs the training extra: run `make test-training`"
TINY = {
    "scoring": "history",
    "model": {
        "name": "scratch",
        "context_tokens": 330,
        "reply_tokens": 24,
        "layers": 2,
        "width": 64,
        "vocabulary": 1500,
    },
    "teacher": {"workspaces": 6},
    "evaluation": {
        "validation_workspaces": 2,
        "test_workspaces": 2,
        "workspaces_per_batch": 2,
        "good_workspaces": 1,
        "good_policies": 1,
    },
    "warm_start": {"max_steps": 120, "per_device_train_batch_size": 4, "learning_rate": 4e-3},
    "grpo": {
        "num_generations": 8,
        "per_device_train_batch_size": 8,
        "max_steps": 8,
        "save_steps": 2,
        "learning_rate": 8e-4,
        "beta": 0.001,
        "loss_type": "grpo",
    },
}


def tiny_config(*changes):
    return load_config(json.dumps(TINY), changes)


def teach(folder, config, problems, judge, record_of):
    """Demonstrate a winner and a baseline alike, so that only the reward tells them apart."""
    chosen = problems.of("train", config.teacher.workspaces)
    winnable = [problem for problem in chosen if judge(problem, DAMPED, "history").success]
    assert winnable
    with folder.claimed(config):
        for problem in chosen:
            sources = (DAMPED, BASELINES["base-stock"]) if problem in winnable else ()
            attempts = [
                {"source": source, "improved": True, **record_of(request, source)}
                for request in (opening_request(problem, at) for at in range(OPENING_ROUNDS))
                for source in sources
            ]
            record = {"workspace": problem.name, "attempts": attempts}
            folder.write(f"demonstrations/{problem.name}.json", record)


def weights(model):
    from safetensors.torch import load_file

    return load_file(model / "model.safetensors")


def differ(first, second):
    return any(not tensor.equal(second[name]) for name, tensor in first.items())


def steps_of(checkpoint):
    history = json.loads((checkpoint / "trainer_state.json").read_text())["log_history"]
    return [entry for entry in history if "reward" in entry]
