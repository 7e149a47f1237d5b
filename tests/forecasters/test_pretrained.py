"""The pretrained forecaster, through its real library, on a tiny model with random weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.errors import InputError
from invevolve.forecasters import pretrained
from invevolve.forecasters.signals import white_box_means
from invevolve.forecasters.white_box import with_models
from tests.cohorts import COSTS, choose, cohort_of, frame_of, seasonal

chronos2, torch = pytest.importorskip("chronos.chronos2"), pytest.importorskip("torch")


def save_model(folder, seed):
    patches = dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16)
    shape = {
        "context_length": 512,
        "max_output_patches": 4,
        "use_reg_token": True,
        "quantiles": [n / 10 for n in range(1, 10)],
        **patches,
    }
    config = chronos2.Chronos2CoreConfig(
        d_model=16, d_kv=8, d_ff=16, num_layers=1, num_heads=2, chronos_config=shape
    )
    torch.manual_seed(seed)
    chronos2.Chronos2Model(config).save_pretrained(folder)
    return str(folder)


@pytest.fixture(autouse=True)
def asked(tmp_path, monkeypatch):
    """How many series the model is asked about, call by call."""
    monkeypatch.setenv(pretrained.FOLDER_VARIABLE, save_model(tmp_path / "model", 0))
    monkeypatch.setenv(pretrained.CACHE_VARIABLE, str(tmp_path / "kept"))
    counts, real = [], pretrained._predicted
    monkeypatch.setattr(
        pretrained, "_predicted", lambda *given: counts.append(len(given[1])) or real(*given)
    )
    return counts


def walked(cohort):
    return pretrained.walk_forward(with_models(cohort))[0].by_period


def test_each_forecast_is_worked_out_once_and_kept_from_other_users(asked, tmp_path):
    cohort = seasonal("week", skus=3, years=0.6)
    first = walked(cohort.until(cohort.periods - 1))
    asked.clear()
    np.testing.assert_array_equal(walked(cohort)[:, :-2], first[:, :-1])
    assert asked == [3]
    assert (tmp_path / "kept").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_no_forecast_sees_later_sales(period):
    cohort = seasonal(period, skus=2, years=0.4)
    day = cohort.periods - 3
    demand = cohort.history.demand * (1 + 9 * (np.arange(cohort.periods) >= day))
    first, second = map(
        walked, (cohort, replace(cohort, history=replace(cohort.history, demand=demand)))
    )
    np.testing.assert_array_equal(first[:, : day + 1], second[:, : day + 1])
    assert (first != white_box_means(with_models(cohort), 0).by_period)[:, day].all()


def test_a_sku_with_hardly_any_sales_seen_keeps_the_white_box_forecast():
    demand = np.zeros((3, 70))
    demand[1, -3:], demand[2] = 4, 7
    cohort = cohort_of(demand)
    own = white_box_means(with_models(cohort), 0).by_period
    assert (walked(cohort) != own).any(axis=(1, 2)).tolist() == [False, False, True]


def test_it_orders_by_the_weights_that_were_gated_and_by_no_others(tmp_path, monkeypatch):
    choose(monkeypatch, "untuned-blend")
    sales = frame_of(cohort_of(np.random.default_rng(0).poisson(9, (3, 120))))
    invevolve.evolve(
        sales, **COSTS, rounds=1, gate="none", forecaster="pretrained", out=tmp_path / "out"
    )
    stock = pd.DataFrame({"sku": sales.sku.unique(), "on_hand": 0})
    assert invevolve.order(tmp_path / "out", sales, stock).order.between(5, 40).all()
    monkeypatch.setenv(pretrained.FOLDER_VARIABLE, save_model(tmp_path / "other", 1))
    with pytest.raises(InputError, match="tuned on other weights"):
        invevolve.order(tmp_path / "out", sales, stock)
    monkeypatch.setenv(pretrained.FOLDER_VARIABLE, str(tmp_path / "nowhere"))
    with pytest.raises(InputError, match=pretrained.FOLDER_VARIABLE):
        invevolve.evolve(sales, **COSTS, forecaster="pretrained")


def test_it_runs_on_a_gpu_if_there_is_one():
    model = pretrained._model(pretrained._weights(None)[0]).model
    assert model.device.type == ("cuda" if torch.cuda.is_available() else "cpu")
