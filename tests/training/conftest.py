import os

import pytest

from invevolve.replay.runner import LocalRunner
from invevolve_cli.main import main
from invevolve_training.config import load_config
from invevolve_training.problem import Problems
from invevolve_training.reward import Judge
from tests.training.api_server import ApiServer
from tests.training.policies import FORECASTING

os.environ["HF_HUB_OFFLINE"] = "1"


@pytest.fixture(scope="session")
def problems():
    return Problems(load_config("paper"))


@pytest.fixture(scope="session")
def judge():
    return Judge(LocalRunner())


@pytest.fixture(scope="session")
def winnable(problems, judge):
    """A problem on whose history the forecasting policy beats every baseline."""
    return next(p for p in problems.of("train") if judge(p, FORECASTING, "history").success)


@pytest.fixture
def api(tmp_path):
    with ApiServer(tmp_path) as server:
        yield server


@pytest.fixture
def train(api, capsys):
    """Run `invevolve train ...` against `api`, and return the exit code, output and errors."""

    def train(*arguments):
        status = main(["train", *map(str, arguments), "--kubeconfig", str(api.kubeconfig)])
        return status, *capsys.readouterr()

    return train
