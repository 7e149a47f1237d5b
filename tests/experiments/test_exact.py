import numpy as np
import pytest

from benchmarks.experiments.exact import long_run_cost, solve
from benchmarks.experiments.gaps import TunedRule, best_capped_base_stock
from benchmarks.experiments.scenarios import LAWS, SCENARIOS, Case, draw
from benchmarks.experiments.stationary import POLICIES, replay
from benchmarks.experiments.stationary_report import CBS, PROJECTION
from invevolve.replay.runner import LocalRunner

# Zipkin's test bed: the optimal cost, then the best capped base-stock level, cap and cost.
EXACT = {
    Case("poisson", 4, 1): (4.0407, 12, 6, 4.0654),
    Case("poisson", 4, 2): (4.3953, 17, 5, 4.4057),
    Case("poisson", 4, 3): (4.5987, 21, 5, 4.6308),
    Case("poisson", 4, 4): (4.7285, 26, 5, 4.7978),
    Case("poisson", 9, 1): (5.4382, 14, 6, 5.4812),
    Case("poisson", 9, 2): (6.0936, 19, 6, 6.1191),
    Case("poisson", 9, 3): (6.5314, 24, 6, 6.6164),
    Case("poisson", 9, 4): (6.8359, 29, 5, 6.9123),
    Case("poisson", 19, 1): (6.6757, 15, 8, 6.6878),
    Case("poisson", 19, 2): (7.6644, 21, 7, 7.7209),
    Case("poisson", 19, 3): (8.3625, 26, 6, 8.401),
    Case("poisson", 19, 4): (8.8872, 31, 6, 8.9544),
    Case("poisson", 39, 1): (7.8359, 16, 9, 7.8425),
    Case("poisson", 39, 2): (9.1064, 22, 8, 9.1326),
    Case("poisson", 39, 3): (10.0385, 28, 7, 10.0853),
    Case("poisson", 39, 4): (10.7944, 34, 6, 10.8926),
    Case("geometric", 4, 1): (9.8175, 13, 5, 9.8712),
    Case("geometric", 4, 2): (10.2402, 17, 4, 10.3215),
    Case("geometric", 4, 3): (10.4667, 21, 4, 10.5237),
    Case("geometric", 4, 4): (10.6065, 25, 4, 10.6886),
    Case("geometric", 9, 1): (14.5082, 18, 8, 14.5826),
    Case("geometric", 9, 2): (15.5029, 23, 6, 15.641),
    Case("geometric", 9, 3): (16.1367, 27, 6, 16.2956),
    Case("geometric", 9, 4): (16.5774, 32, 5, 16.7268),
    Case("geometric", 19, 1): (19.2179, 22, 13, 19.3124),
    Case("geometric", 19, 2): (20.8906, 28, 9, 21.0665),
    Case("geometric", 19, 3): (22.0645, 34, 8, 22.2915),
    Case("geometric", 39, 1): (23.8657, 27, 16, 23.9472),
    Case("geometric", 39, 2): (26.2138, 34, 12, 26.3881),
    Case("geometric", 39, 3): (27.9635, 40, 10, 28.22),
}


@pytest.mark.parametrize("scenario", EXACT, ids=str)
def test_the_solver_gives_the_known_costs(scenario):
    optimal, level, cap, capped = EXACT[scenario]
    assert solve(scenario.system).cost == pytest.approx(optimal, abs=1e-4)
    cost = long_run_cost(scenario.system, lambda s: np.clip(level - s.sum(axis=1), 0, cap))
    assert cost == pytest.approx(capped, abs=1e-4)


@pytest.mark.parametrize("law", LAWS)
def test_the_optimal_orders_cost_the_optimum_and_wider_tables_change_nothing(law):
    system = Case(law, 9, 2).system
    optimum = solve(system)
    assert long_run_cost(system, optimum.orders) == pytest.approx(optimum.cost, rel=1e-5)
    assert solve(system, slack=8).cost == pytest.approx(optimum.cost, rel=1e-5)


def test_there_are_96_scenarios_of_mean_five():
    assert len(set(SCENARIOS)) == 96
    for pmf in LAWS.values():
        assert pmf.sum() == pytest.approx(1)
        assert pmf @ np.arange(len(pmf)) == pytest.approx(5, abs=0.01)


def test_the_descent_finds_the_best_capped_base_stock():
    scenario = Case("geometric", 9, 2)
    cost = best_capped_base_stock(scenario.system, level=18, cap=10)
    assert cost == pytest.approx(EXACT[scenario][3], abs=1e-4)


def test_a_rule_whose_stock_never_stops_growing_is_refused():
    with pytest.raises(RuntimeError, match="without limit"):
        long_run_cost(Case("binomial", 4, 1).system, lambda s: np.full(len(s), 900))


def test_a_compiled_policy_has_the_same_cost_exactly_and_in_simulation():
    scenario, random = Case("poisson", 9, 3), np.random.default_rng(0)
    _, level, cap, cost = EXACT[scenario]
    values = {"level": level, "cap": cap}
    assert TunedRule(POLICIES[CBS], scenario, random).exact_cost(values) == pytest.approx(
        cost, abs=1e-4
    )
    columns = {name: np.array([float(value)]) for name, value in values.items()}
    simulated, _ = replay(LocalRunner(), POLICIES[CBS], draw([scenario], 200_000, random), columns)
    assert simulated[0] == pytest.approx(cost, rel=0.015)


def test_the_damped_projection_comes_close_to_the_optimum():
    scenario = Case("geometric", 9, 2)
    rule = TunedRule(POLICIES[PROJECTION], scenario, np.random.default_rng(0))
    optimum = solve(scenario.system)
    values = rule.tune(optimum, [{"buffer": 1, "gain": 0.8, "drain": 1, "softness": 1}])
    assert -1e-5 < rule.exact_cost(values) / optimum.cost - 1 < 0.0005
