"""Compiled code gives CPython's orders, or hands over to it."""

import platform
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from benchmarks.calibration.demands import always_late
from invevolve.cohort import Window
from invevolve.cohort.terms import Terms
from invevolve.compiler import machine_code
from invevolve.compiler.values import Unsupported
from invevolve.forecasters.white_box import with_models
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import inputs_for
from invevolve.replay.simulation.compiled import CompiledPolicy
from invevolve.replay.simulation.interpreted import InterpretedPolicy
from invevolve.search.proposers.recipe import CHOICES, Recipe
from invevolve.search.proposers.rendering import render
from invevolve.shop.scenario import Scenario, common_start
from tests.cohorts import cohort_of, policy_source, promoted, replay

SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
STORE = with_models(promoted(skus=2, days=170, lead_time=3))
SHORT = STORE.until(40)
PREAMBLE = "h, pipe, stock = demand_history, pipeline_inventory, on_hand_inventory\n"


def bail_outs(source, cohort=STORE, values=None, start=12):
    """Check every SKU that the compiled code finished, and count the others."""
    policy, values = Policy.parse(source), values or {}
    inputs, kinds = inputs_for(policy, cohort), dict.fromkeys(values, False)
    opening = common_start(cohort, cohort.rows, start)
    setting = Scenario(cohort, cohort.rows, Window(start, cohort.periods), opening)
    table = np.tile(list(values.values()), (len(cohort.skus), 1)).astype(float)
    orders, bailed = CompiledPolicy(policy, cohort, inputs, kinds).orders(setting, table, None)
    python = InterpretedPolicy(policy, inputs, kinds)
    for row in np.setdiff1d(cohort.rows, bailed):
        np.testing.assert_array_equal(orders[row], python.replay(setting, row, table[row])[1])
    return len(bailed)


def lanes_used(source, cohort=STORE, start=12):
    """Check eleven values of `nudge` at once against CPython, and say if they ran in lanes."""
    policy, kinds = Policy.parse(source), {"nudge": False}
    inputs, rows = inputs_for(policy, cohort), cohort.rows
    setting = Scenario(
        cohort, rows, Window(start, cohort.periods), common_start(cohort, rows, start)
    )
    values = np.tile(np.linspace(-6, 9, 11)[:, None], (len(rows), 1, 1))
    compiled = CompiledPolicy(policy, cohort, inputs, kinds, wide=True)
    costs, python = (
        compiled.costs(setting, rows, values, None),
        InterpretedPolicy(policy, inputs, kinds),
    )
    for row, point in np.argwhere(~np.isnan(costs)):
        assert costs[row, point] == python.replay(setting, row, values[row, point])[0]
    return compiled.is_wide and not np.isnan(costs).any()


@pytest.mark.parametrize(
    "body",
    [
        "x = np.mean(h[-28:]) + np.std(h) + np.var(h[-9:], ddof=1) + np.sum(np.array(h) / 7)",
        "x = np.median(h[-6:]) + np.percentile(h[-20:], 85) + np.quantile(h, 0.3) + np.max(h)",
        "w = np.arange(1, 6)\nw = w / w.sum()\n"
        "x = np.sum(w * h[-5:]) + np.average(h[-5:], weights=w)",
        "w = np.exp(np.linspace(-1, 0, 7))\nw /= w.sum()\nx = np.dot(w, h[-7:]) + 0.123",
        "a = np.array(h)\nx = a[a > 8].sum() + np.where(a > 9, a, 0).mean() + (a == 5).mean()",
        "a = np.clip(np.diff(h[-9:]), -2, None)\nx = np.abs(a).max() + np.cumsum(a)[-1] + a.size",
        "x = np.argmax(h[-7:]) + np.sort(h)[3] + np.count_nonzero(h) + np.sign(stock - 4)",
        "x = sum(h[-7::-7]) + sum(h[::3]) + h[::-1][2] + len(h[5:2]) + len(h[-999:999])",
        "x = 0\nfor d in h[-10:]:\n    x = 0.3 * d + 0.7 * x",
        "x = 0\nfor i, d in enumerate(reversed(h), 1):\n    if i > 9: break\n"
        "    if d < 6: continue\n    x += d / i",
        "x = sum(a * b for a, b in zip(pipe, [3, 2, 1, 0])) + max(d for d in h if d < 50)",
        "x = 0\nfor n, w in ((7, 0.6), (3, 0.4)):\n    x += w * sum(h[-n:]) / n",
        "x = sum(sum(h[-n:]) / n for n in [2, 5]) + min([], default=3)",
        "q = list(pipe)\nq.append(2.5)\nx = q.pop(0) + 3 * q.pop() + 5 * sum(q) + pipe[0]",
        "q = []\nfor d in h:\n    if d > 7: q.append(d / 3)\nx = sum(q) + len(q)",
        "q = h[-5:]\nq.sort(reverse=True)\nq.extend(pipe)\nq.reverse()\nx = q[0] + q[-1] + h[-1]",
        "q = [0] * 4\nq[1] = 0.5\nq[-1] += stock\nr = q\nr[0] = 2.0\nx = sum(q) + (q + pipe)[4]",
        "q = np.zeros(3)\nv = q[1:]\nv[0] = stock\nx = q[1] + [*pipe, 7][-1] + h.count(9)",
        "def ends(v): return v[0], v[-1]\na, b = ends(h[-4:])\na, b = b, a\nx = a - b / 3",
        "z = 2\ndef plus(v, by=1): return v + by * z\nz = 3\nx = plus(stock) + plus(1, by=4)",
        "x = (stock - 9) // 2.5 + (stock - 9) % 0.7 + (len(h) - 99) // 7 + (len(h) - 99) % -4",
        "x = round(stock / 4) + round(stock / 7, 2) + int(-stock / 3) + math.ceil(stock / 3)",
        "x = stock**0.5 + len(h) ** 2 + math.log1p(stock) + math.erf(stock) + pow(2, lead_time)",
        "x = stats.norm.ppf(0.9, stock, 2) + stats.norm.cdf(stock - 5) + stats.norm.pdf(stock / 9)",
        "x = stats.poisson.ppf(0.9, h[-1] + 1) + stats.poisson.cdf(stock, 7)",
        "x = (kwargs.get('none') or 2) + (kwargs.get('none') is None) + ('promo' in kwargs)",
        "x = (3 < stock <= 12) + 2 * (not pipe) + 4 * (kwargs['day_of_week'] in (5, 6))",
        "x = {'a': 1, **kwargs}['promo'] + sum(kwargs['plan_' + 'promo'])",
        "x = kwargs['past_promo'][-1] + kwargs['forecast'][-1]",
        "x = [1, 2, 3, 4, 5, 6, 7][kwargs['day_of_week']] + kwargs['month']",
        "x = pipe if isinstance(pipe, (int, float)) else pipe[0] if len(pipe) > 0 else 0",
        "x = 1.5 * any(d > 30 for d in h) + 2.5 * all(pipe[:2]) + min(float('inf'), stock)",
    ],
)
def test_what_people_write_compiles_and_agrees(body):
    # The remainder shows small differences that rounding a large order would hide.
    assert bail_outs(policy_source(f"{PREAMBLE}{body}\nreturn x * 1000.1 % 23")) == 0
    nudged = policy_source(f"{PREAMBLE}{body}\nreturn x * 1000.1 % 23 + kwargs['nudge']")
    assert lanes_used(nudged, SHORT) == ("v[0] = stock" not in body)  # a view cannot gain lanes


@pytest.mark.parametrize(
    "body",
    [
        "if stock > 9:\n    return 0\nreturn 12 + n - stock",
        "if stock > 9:\n    if n > 0: return 1\n    x = 2\nelse:\n    x = 7\n"
        "if len(h) % 2: return x\nreturn x + n",
        "x = 3\nif stock > 5: x = stock / 2\nelif pipe[0] > 4: x += n\nreturn x",
        "return n + (9 / stock if stock else 8) + (stock > 2 and math.log(stock - 2) > 1) * 2",
        "def ends(v):\n    if v > 6: return 1, v\n    return v, 2.5\na, b = ends(stock)\n"
        "return n + a + b % 5",
        "x = n\nif stock < 8:\n    for d in h[-3:]:\n"
        "        if d > 7: break\n        x += d\nreturn x",
        "x = n\nfor q in pipe:\n    if q > 3: x += 1\n    else: x += max(h[-5:])\nreturn x / 2",
        "q = [1.0]\nfor d in h[-3:]:\n    q.append(d + n)\nq.pop(0)\nq[1] = 2\nreturn sum(q) / 3",
        "q = pipe if len(h) % 2 else h[-3:]\nreturn n + q[0] + np.max(np.array(q) + n) / 4",
        "return n + int(stock) * 3 % 7 - round(stock) // 2 + -int(pipe[0]) + abs(int(n))",
        "return n + 20 // (int(stock) + 1)",
        "return n + np.sum(np.array(h) / 7 * n) * 2.0**40 % 17",
    ],
)
def test_lanes_that_part_ways_each_get_their_own_result(body):
    assert lanes_used(policy_source(f"{PREAMBLE}n = kwargs['nudge']\n{body}"))


@pytest.mark.parametrize(
    "body",
    [
        "return sum(h[-1 - int(abs(n)):]) / 3",
        "for d in h[-5:]:\n    if d < stock: return n\nreturn 9",
        "x = n\nfor q in pipe:\n    if len(h) > 1:\n        if q > 3: break\n    x += 2\nreturn x",
        "q = [1.0, 2.0]\nif stock > 5: q[0] = 9.0\nreturn q[0] + n",
        "q = [1.0, 2.0]\nr = q\nq[0] = stock\nreturn r[0] / 2 + n",
        "if len(h) % 2:\n    if stock > 6: return 0\nreturn 8 + n",
        "return n + (20 // int(stock) if stock >= 1 else 5)",
    ],
)
def test_what_lanes_cannot_do_is_run_one_value_at_a_time(body):
    source = policy_source(f"{PREAMBLE}n = kwargs['nudge']\n{body}")
    assert not lanes_used(source, SHORT)
    assert not replay(source, SHORT, nudge=1.0).interpreted


@pytest.mark.parametrize(
    ("step", "count"),
    [("if stock == {0}: return 9", 190), ("if stock > {0}:\n    if n > {0}: return 1", 40)],
    ids=["deep", "doubling"],
)
def test_many_early_returns_still_compile_for_one_value_at_a_time(step, count):
    steps = "\n".join(step.format(at) for at in range(count))
    source = policy_source(f"{PREAMBLE}n = kwargs['nudge']\n{steps}\nreturn 7")
    assert not lanes_used(source, SHORT)
    assert not replay(source, SHORT, nudge=1.0).interpreted


def test_lanes_keep_to_supply_terms_that_differ_by_sku():
    terms = (
        Terms(0, 1, 10, shelf_life=3, waste_cost=2, order_cost=4),
        Terms(4, 1, 10, pack_size=6, min_order=10, max_order=30, order_days=(0, 3), shelf_life=9),
    )
    body = "return 35 + 3 * kwargs['nudge'] - on_hand_inventory - sum(pipeline_inventory)"
    assert lanes_used(policy_source(body), replace(STORE, terms=terms))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_lanes_agree_on_a_processor_with_narrow_vectors(monkeypatch):
    target, *_ = machine_code._host()
    monkeypatch.setattr(machine_code, "_host", lambda: (target, "x86-64", ""))
    monkeypatch.setattr(
        machine_code, "_pairwise_sum", cache(machine_code._pairwise_sum.__wrapped__)
    )
    body = (
        "x = np.sum(np.array(demand_history) * kwargs['nudge'] / 7)\nreturn int(x) % 11 or x / 99"
    )
    assert lanes_used(policy_source(body), SHORT)


def test_one_failing_lane_does_not_fail_the_others():
    policy = Policy.parse(policy_source("return math.sqrt(kwargs['size'])"))
    setting = Scenario.warmed(SHORT, SHORT.rows, Window(0, SHORT.periods))
    compiled = CompiledPolicy(policy, SHORT, {}, {"size": False}, wide=True)
    costs = compiled.costs(setting, SHORT.rows[:1], np.array([[[4.0], [-1.0], [9.0]]]), None)
    assert np.isnan(costs).tolist() == [[False, True, False]]


def test_numpy_sums_agree_to_the_last_bit():
    body = "x = np.sum(np.array(demand_history) / 7)\nreturn x * 2.0**44 % 17"
    assert bail_outs(policy_source(body)) == 0


integers = st.sampled_from(["lead_time", "len(h)", "0", "1", "-2", "7", "int(stock)"])
lists = st.sampled_from(["h", "pipe", "h[-3:]", "h[1:4]", "h[::-2]", "[1, 2]", "h[900:]"])


def combine(parts):
    forms = [f"({{}} {op} {{}})" for op in ("+", "-", "*", "/", "//", "%")]
    forms += ["min({}, {})", "max({}, {})", "({} or {})", "({} and {})", "np.minimum({}, {})"]
    forms += [
        "({0} if {0} < {1} else -{1})",
        "(abs({}) ** 0.5 - round({}))",
        "sum(v * {} for v in pipe if v > {})",
    ]
    forms += ["(math.floor({}) + np.ceil({}))", "(math.sqrt({}) + ({} > 2))"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


leaves = st.one_of(
    integers,
    st.sampled_from(["stock", "x", "0.1", "2.5", "-0.5", "h[-1]"]),
    st.builds("{}({})".format, st.sampled_from(["sum", "max", "np.mean", "np.median"]), lists),
    st.builds("{}[{}]".format, lists, integers),
    st.builds("sum(h[{}:{}])".format, integers, integers),
)
expressions = st.recursive(leaves, combine, max_leaves=5)
statements = st.one_of(
    st.builds("x = {}".format, expressions),
    st.builds("if {}:\n    x += {}".format, expressions, expressions),
    st.builds("if {} > 9:\n    return {}".format, expressions, expressions),
    st.builds("for d in {}:\n    if d > {}: break\n    x = x / 2 + d".format, lists, expressions),
    st.builds("for i in range({}):\n    x = {} - i".format, integers, leaves),
)


@settings(SEEDED, max_examples=80)
@given(st.lists(statements, min_size=1, max_size=3), st.integers(0, 4), st.integers(0, 99))
def test_random_programs_agree(lines, lead_time, seed):
    demand = np.random.default_rng(seed).poisson([[0.7], [6]], (2, 25)) * [[1], [0.75]]
    ending = "return x % 23 + kwargs.get('nudge', 0)"
    source = policy_source("\n".join([PREAMBLE, "x = 1", *lines, ending]))
    try:
        bail_outs(source, cohort_of(demand, lead_time=lead_time), start=5)
        lanes_used(source, cohort_of(demand, lead_time=lead_time), start=5)
    except Unsupported:
        assert replay(source, cohort_of(demand, lead_time=lead_time)).interpreted


@settings(SEEDED, max_examples=15)
@given(st.fixed_dictionaries({part: st.sampled_from(options) for part, options in CHOICES.items()}))
def test_every_built_in_policy_compiles_and_agrees(parts):
    source = render(Recipe().changed(**parts))
    values = {
        p.name: (p.low + p.high) / 2 * (20 if p.scale else 1)
        for p in Policy.parse(source).parameters
    }
    assert bail_outs(source, values=values) == 0
    policy = Policy.parse(source)
    kinds = dict.fromkeys(values, False)
    assert CompiledPolicy(policy, STORE, inputs_for(policy, STORE), kinds, wide=True).is_wide


@pytest.mark.parametrize("lifo_share", [0, 0.5])
@pytest.mark.parametrize("lead_time", [0, 1, 3])
def test_ages_and_late_deliveries_are_compiled_as_cpython_runs_them(lead_time, lifo_share):
    terms = {"lead_time": lead_time, "shelf_life": 4, "waste_cost": 2, "lifo_share": lifo_share}
    cohort = always_late(promoted(skus=2, days=60, **terms))
    body = """
        counted = sum(age * lot for age, lot in enumerate(kwargs["expiring"])) / 3
        level = 20 + kwargs["nudge"] + 9 * (kwargs["delay_mean"] + lead_time)
        return (level - counted - sum(pipeline_inventory)) / kwargs["supplier_fill"]
    """
    source = policy_source(body, 'SHARED_PARAMS = {"nudge": (-6.0, 9.0)}')
    assert bail_outs(source, cohort, {"nudge": 1.0}) == 0 and lanes_used(source, cohort)


@pytest.mark.parametrize(
    "body",
    [
        "return demand_history[-1000]",
        "return 1 / (lead_time - 3)",
        "return math.log(-on_hand_inventory)",
        "return 10.0 ** 400",
        "return max(demand_history[900:])",
        "return float('inf')",
        "return sum(1 for a in range(999) if sum(b for b in range(999)))",
        "return len([0] * 200_000)",
    ],
)
def test_compiled_code_bails_out_where_cpython_fails(body):
    source = policy_source(body)
    assert bail_outs(source) == 2
    assert set(replay(source, STORE.select(np.array([0]))).failures) == {0}


@pytest.mark.parametrize(
    ("body", "order"),
    [
        ("a = [1]\nb = a\nb.append(2)\nreturn len(a)", 2),
        ("a = [1]\nb = a\nb += [2, 3]\nreturn len(a)", 3),
        ("a = np.array([1, 2])\na[0] = 2.9\nreturn a[0]", 2),
        ("return (np.mean([3]) > 1) + (np.mean([3]) > 2)", 1),
        ("g = (n for n in [1, 2])\nreturn sum(g) + sum(g)", 3),
        ("return np.polyfit([0, 1], [1, 5], 1)[0]", 4),
        ("return 3 ** 40 % 10", 1),
        ("return max(2, np.mean([]))", 2),
    ],
)
def test_hard_cases_run_interpreted_and_say_so(body, order):
    result = replay(policy_source(body), cohort_of([1]))
    assert result.orders.tolist() == [[order]]
    assert result.interpreted


def test_a_float_index_is_an_error_as_in_cpython():
    source = policy_source("return sum(demand_history[-kwargs['days']:])")
    assert "TypeError" in replay(source, cohort_of([1]), days=2.5).failures[0]
    assert not replay(source, cohort_of([1]), days=2).failures
