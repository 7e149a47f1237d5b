"""A yardstick for experiment 1: the preset rule, told the generator's mean for each coming day.

No real policy can know that. It shows how many wins the noise of 30 days takes from anyone.
"""

from dataclasses import replace

from benchmarks.experiments.workspace import HeldBack
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import FittedPolicy
from invevolve.search.proposers.recipe import PRESET
from invevolve.search.proposers.rendering import render
from invevolve.synthetic.workspace import Workspace

_FORECAST = 'kwargs["forecast"]'


def oracle_cost(workspace: Workspace) -> float:
    """Per unseen day."""
    source, cohort = render(PRESET), workspace.cohort()
    assert _FORECAST in source
    told = FittedPolicy(source.replace(_FORECAST, 'kwargs["plan_true_mean"]'), "oracle", {})
    setting = (space := HeldBack(cohort)).unseen
    truth = workspace.data_set.expected[None, workspace.start :]
    history = replace(cohort.history, features={**cohort.history.features, "true_mean": truth})
    knowing = replace(
        setting.cohort, history=history, known_ahead=(*cohort.known_ahead, "true_mean")
    )
    replay = Evaluator(knowing, LocalRunner()).replay([told], setting.window, setting.opening)
    assert not replay.failures
    return float(space.cost(replay.orders)[0])
