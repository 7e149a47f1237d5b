import random

import pytest

from invevolve.cohort import Window
from invevolve.cohort.terms import Terms
from invevolve.llm.grammar import policy_grammar
from invevolve.llm.replies import extract_policy, parse_reply
from invevolve.policy.policy import Policy
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.shop.state import Stock
from tests.llm.searches import promoted_cohort
from tests.llm.sentences import draw


def test_sentences_are_valid_and_varied():
    grammar, generator = policy_grammar(promoted_cohort()), random.Random(0)
    sources = [draw(grammar, generator) for _ in range(200)]
    assert all(extract_policy(parse_reply({"content": source})) == source for source in sources)
    assert len({Policy.parse(source).id for source in sources}) > 190
    assert any("plan_promoted" in source for source in sources)


@pytest.mark.parametrize("terms", [Terms(0, 1, 10), Terms(3, 1, 10, order_days=(0, 3))])
def test_sentences_run_from_an_empty_history(terms):
    cohort, generator = promoted_cohort(terms=terms), random.Random(terms.lead_time)
    grammar, days = policy_grammar(cohort), Window(0, cohort.periods)
    trials = [
        Trial(draw(grammar, generator), cohort.rows, days, Stock.empty(3), fit=days)
        for _ in range(15)
    ]
    for replay in LocalRunner().run(cohort, trials):
        assert not replay.failures and not replay.interpreted
