import json

import httpx
import pytest

from invevolve.errors import InputError
from invevolve_cli.main import main
from invevolve_training.config import load_config
from invevolve_training.metrics import best_validation, record_progress, serving_metrics
from invevolve_training.run_folder import RunFolder

CONFIG = load_config("cpu")


@pytest.fixture
def folder(tmp_path):
    return RunFolder(tmp_path)


def checkpoint(folder, step, success, state=None):
    figures = {"success_rate": success, "valid_share": 1, "good_share": success / 2}
    folder.write(f"validation/{step:07}.json", {"step": step, **figures})
    if step:
        path = folder.root / "grpo" / f"checkpoint-{step}"
        path.mkdir(parents=True)
        (path / "trainer_state.json").write_text(state or json.dumps({"global_step": step}))


def test_the_best_checkpoint_is_chosen_not_the_last(folder):
    for step, success in {0: 0.43, 5: 0.83, 10: 0.83, 15: 0.67}.items():
        checkpoint(folder, step, success)
    checkpoint(folder, 20, 0.9, state='{"global_st')
    assert best_validation(folder)["step"] == 5
    assert folder.resume_point("grpo").endswith("checkpoint-15")


def test_training_that_only_harms_leaves_the_starting_model(folder):
    checkpoint(folder, 0, 0.5)
    checkpoint(folder, 5, 0.4)
    assert best_validation(folder)["step"] == 0


def test_metrics_follow_the_folder(folder):
    with serving_metrics(folder, "127.0.0.1", 0) as port:
        assert httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text == ""
        checkpoint(folder, 5, 0.8)
        checkpoint(folder, 10, 0.6)
        record_progress(folder, "grpo", step=11, reward=0.25)
        text = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
    expected = ['stage{stage="grpo"} 1.0', "reward 0.25", "good_policy_share 0.3", "best_step 5.0"]
    assert {f"invevolve_training_{line}" for line in expected} <= set(text.splitlines())


def test_a_folder_takes_one_run_with_one_configuration(folder):
    with folder.claimed(CONFIG), pytest.raises(InputError, match="in use"), folder.claimed(CONFIG):
        pass
    other = load_config("cpu", ["grpo.max_steps=1"])
    with pytest.raises(InputError, match=r"other settings \(grpo\)"), folder.claimed(other):
        pass
    with folder.claimed(folder.config()):
        assert folder.config() == CONFIG


def test_a_folder_of_other_files_is_left_alone(folder):
    (folder.root / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="other files"), folder.claimed(CONFIG):
        pass
    assert [path.name for path in folder.root.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--config", "gpu"], "one of paper, lora, cpu"),
        (["--config", "{oops"], "the configuration"),
        (["--set", "scoring=future"], "scoring: Input should be 'history' or 'unseen'"),
        (["--set", "teacher.round=3"], "teacher.round: Extra inputs"),
        (["--set", "teacher.url=http://127.0.0.1:1/v1"], "url and model go together"),
        (["--set", "model.reply_tokens=9000"], "below context_tokens"),
        (["--set", "mode.x=1"], "not a section"),
        (["--set", "format=2"], "format"),
        (["--set", "seed"], "KEY=VALUE"),
    ],
)
def test_a_bad_configuration_is_named(options, cause, capsys):
    assert main(["train", "config", *options]) == 2
    assert cause in capsys.readouterr().err
