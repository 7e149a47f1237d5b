"""A small search in progress, and a client that does not keep a test waiting."""

from datetime import date

import numpy as np

from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import Note, SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.forecasters.white_box import with_models
from invevolve.llm.client import ChatClient
from invevolve.llm.endpoint import Endpoint
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.policy.policy import Policy
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Candidate, ProposalRequest
from tests.cohorts import items_of
from tests.llm.scripted_server import MODEL

POLICY = f'''"""Follow the forecast"""

SHARED_PARAMS = {{"z": (0.0, 3.0)}}


{SIGNATURE}
    expected = sum(kwargs["forecast"])
    target = expected + kwargs["z"] * math.sqrt(expected)
    return target - on_hand_inventory - sum(pipeline_inventory)
'''
ROTA = f'''"""Follow the rota"""

SHARED_PARAMS = {{"z": (0.0, 5.0)}}


{SIGNATURE}
    days, stock, expected = len(demand_history), on_hand_inventory, 0.0
    for ahead in range(lead_time + 1):
        alike = [demand_history[day] for day in range((days + ahead) % 10, days, 10)]
        expected = sum(alike) / max(len(alike), 1)
        if ahead < lead_time:
            stock = max(stock - expected, 0) + pipeline_inventory[ahead]
    return expected + kwargs["z"] * math.sqrt(expected) - stock
'''
"""It beats the product's own rules on sales `with_rota`."""


def quick_client(url, model=MODEL, **settings):
    return ChatClient(Endpoint(url, model, **{"first_delay": 0.001, **settings}))


def promoted_cohort(skus=3, days=120, terms=None, period="day"):
    generator = np.random.default_rng(0)
    promoted = (generator.random((skus, days + 10)) < 0.2).astype(float)
    demand = generator.poisson(6 + 12 * promoted[:, :days]).astype(float)
    names = tuple(f"sku-{row}" for row in range(skus))
    history = SalesHistory(
        names,
        date(2024, 1, 1),
        demand,
        np.ones(demand.shape, dtype=bool),
        features={"promoted": promoted},
        items=items_of({name: {"name": f"Oat milk {name}", "category": "Dairy"} for name in names}),
        notes=(Note(names[0], 30, "Street festival"),),
        period=period,
    )
    return with_models(Cohort(history, (terms or Terms(2, 1, 10),) * skus, ("promoted",)))


def candidate(source, score, proposer="baseline", round=0, lineage=""):
    policy, proposal = Policy.parse(source), Proposal(source, proposer, lineage)
    values = {parameter.name: 1.25 for parameter in policy.parameters}
    return Candidate(
        policy.id, policy.name, proposal, round, score, score, 1, 2, 0.9, values, 0.1, 0.2, 0.3
    )


def request_for(cohort=None, extra=(), **fields):
    cohort = cohort or promoted_cohort()
    pool = [candidate(source, 20.0 + rank) for rank, source in enumerate(BASELINES.values())]
    defaults = {"round": 1, "rounds_left": 1, "seed": 0, "champion": None}
    return ProposalRequest(
        cohort, Window(20, cohort.periods), pool=(*pool, *extra), **{**defaults, **fields}
    )
