import pytest

from invevolve.errors import InputError, PolicyError
from invevolve.policy.policy import Policy, read_policy
from tests.cohorts import cohort_of, policy_source, replay


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("import os", "not os"),
        ("from numpy import load", "np.load"),
        ("from . import sibling", "may be imported"),
        ("import numpy.random", "not numpy.random"),
        ("import scipy.optimize", "may be imported"),
        ("while True: pass", "while loop"),
        ("open('x')", "open is not defined"),
        ("print(1)", "print is not defined"),
        ("eval('1')", "eval is not defined"),
        ("x = ().__class__", ".__class__"),
        ("x = __builtins__", "__builtins__"),
        ("x = np.random.rand()", "np.random.rand"),
        ("x = np.ndarray(99)", "only in isinstance"),
        ("x = np", "np is not among"),
        ("x = stats.norm.rvs()", "stats.norm.rvs"),
        ("x = '{0.real}'.format(1)", ".format"),
        ("x = (n for n in ()).gi_frame", ".gi_frame"),
        ("np.array([1]).tofile('x')", ".tofile"),
        ("pipeline_inventory.append(1)", "may not be changed"),
        ("demand_history[0] = 1", "may not be changed"),
        ("kwargs['seen'] = 1", "may not be changed"),
        ("np.sum([1], out=demand_history)", "out="),
        ("global seen", "global"),
        ("x = 1 << 99", "LShift"),
        ("class A: pass", "classes"),
        ("def f(memory=[]): return 1", "plain constant"),
        ("def f(n): return f(n)", "calls itself"),
        ("x: open('f') = 1", "annotation"),
        ("x = = 1", "syntax error"),
        ("break", "syntax error"),
    ],
)
def test_a_refusal_names_the_line_and_the_reason(body, reason):
    with pytest.raises(PolicyError) as caught:
        Policy.parse(policy_source(f"first = 1\n{body}\nreturn 0"))
    assert caught.value.line == 4
    assert reason in caught.value.reason


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("from math import *", "math.* is not among"),
        ("x = 1", "no function named get_order_quantity"),
        ("def get_order_quantity(stock): return 1", "must take"),
        (policy_source("pass"), "never returns"),
        (policy_source("return 1", "for n in range(3): pass"), "outside a function"),
        (policy_source("SEEN.append(1)\nreturn 1", "SEEN = []"), "may not be changed"),
        (policy_source("return 1", "PARAMS = {'a': (3, 1)}"), "(low, high)"),
        (policy_source("return 1", "PARAMS = [1]"), "must look like"),
        (policy_source("return 1", "SHARED_PARAMS = {'a': (0, 1, 'order')}"), "only PARAMS"),
        (policy_source("return " + "-" * 200 + "1"), "nested too deeply"),
        (policy_source("return 1") + "\n" * 600, "at most 500 lines"),
        ("\0", "null bytes"),
    ],
)
def test_whole_files_are_refused(source, reason):
    with pytest.raises(PolicyError) as caught:
        Policy.parse(source)
    assert reason in str(caught.value)


@pytest.mark.parametrize(
    ("top", "body"),
    [
        ("import numpy", "return numpy.sqrt(16)"),
        ("import scipy.stats", "return 8 * scipy.stats.norm.cdf(0)"),
        ("from scipy.stats import norm", "return 8 * norm.cdf(0)"),
        ("from scipy import stats as st", "return 8 * st.norm.cdf(0)"),
        ("from math import ceil as up", "return up(3.2)"),
        ("", "import math\nreturn math.ceil(3.2)"),
        ("from typing import List", "xs: List[float] = [4.0]\nreturn xs[0]"),
        ("def twice(x: np.ndarray | float, by=2) -> float: return x * by", "return twice(2)"),
        (
            "",
            "pipeline_inventory = [4]\npipeline_inventory.append(1)\nreturn pipeline_inventory[0]",
        ),
        ("", "return sorted([(2, 9), (1, 4)], key=lambda pair: pair[0])[0][1]"),
        ("", "stats = {'mean': 4}\nreturn stats.get('mean')"),
        ("", "return 4 * isinstance(demand_history, (list, np.ndarray))"),
        ("", "return stats.norm(loc=4).ppf(0.5)"),
        ("", "if lead_time < 0:\n    raise ValueError('negative')\nreturn (n := 2) + n"),
    ],
)
def test_natural_code_is_admitted_and_runs(top, body):
    result = replay(policy_source(body, top), cohort_of([1, 1]))
    assert (result.failures, result.orders.tolist()) == ({}, [[4, 4]])


def test_parameters_may_be_named_arguments():
    source = "def get_order_quantity(stock, pipeline, history, lead, size=2): return size"
    assert replay(source, cohort_of([1])).orders.tolist() == [[2]]
    assert replay(source, cohort_of([1]), size=7).orders.tolist() == [[7]]


def test_only_counts_are_whole_parameters():
    top = "PARAMS = {'days': (3, 28), 'weight': (0, 1), 'z': (0, 3), 'level': (0.0, 60.0)}"
    parameters = Policy.parse(policy_source("return 1", top)).parameters
    assert [p.name for p in parameters if p.whole] == ["days"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    path = tmp_path / "policy.py"
    path.write_text(policy_source("return 1  # café"), encoding=encoding, newline="\r\n")
    assert read_policy(path).id == Policy.parse(policy_source("return 1")).id


def test_a_file_error_names_the_file(tmp_path):
    (tmp_path / "bad.py").write_text("import os")
    with pytest.raises(InputError, match=r"bad\.py: line 1"):
        read_policy(tmp_path / "bad.py")
