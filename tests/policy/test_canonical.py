import pytest

from invevolve.policy.policy import Policy
from tests.cohorts import policy_source

ORIGINAL = """
PARAMS = {"level": (0.0, 60.0), "cap": (0.0, 60.0)}

def total(values):
    return sum(value for value in values)

def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    position = on_hand_inventory + total(pipeline_inventory) + 1
    if position > kwargs["level"] and lead_time == 2:
        return 0
    return min(kwargs["level"] - position, 2 * kwargs["cap"] * np.mean(demand_history))
"""
DISGUISED = '''
"""Another name."""
import numpy
PARAMS = {"most": (0.0, 60.0), "target": (0.0, 60.0)}
def add_up(xs): return sum(x for x in xs)
def get_order_quantity(stock: float, due, past, delay, **options) -> float:
    # A comment.
    held = 1.0 + (add_up(due) + stock)
    if 2 == delay and options['target'] < held: return 0
    return min(numpy.mean(past) * options['most'] * 2,
               options['target'] - held)
'''


def id_of(source):
    return Policy.parse(source).id


def test_names_comments_formatting_and_operand_order_do_not_matter():
    assert id_of(ORIGINAL) == id_of(DISGUISED)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("min(", "max("),
        ("+ 1", "+ 2"),
        ("position >", "position >="),
        ("position >", "position <"),
        ('kwargs["level"] - position', 'position - kwargs["level"]'),
        ('2 * kwargs["cap"]', '2 * kwargs["level"]'),
        ('"cap": (0.0, 60.0)', '"cap": (0.0, 15.0)'),
        ("PARAMS", "SHARED_PARAMS"),
        ("total(pipeline_inventory)", "total(demand_history)"),
        ("np.mean", "np.median"),
    ],
)
def test_a_change_of_meaning_changes_the_id(old, new):
    assert id_of(ORIGINAL.replace(old, new)) != id_of(ORIGINAL)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("(demand_history + pipeline_inventory)[0]", "(pipeline_inventory + demand_history)[0]"),
        ("kwargs['promo']", "kwargs['display']"),
        ("lead_time or 3", "3 or lead_time"),
    ],
)
def test_order_and_keys_that_carry_meaning_are_kept(first, second):
    assert id_of(policy_source(f"return {first}")) != id_of(policy_source(f"return {second}"))
