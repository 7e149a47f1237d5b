from invevolve.policy.baselines import SIGNATURE
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render

FORECASTING = render(SEEDS[0])
POSITION = "position = on_hand_inventory + sum(pipeline_inventory)"


def policy(*lines, **ranges):
    table = f"PARAMS = {ranges!r}\n" if ranges else ""
    return f"{table}{SIGNATURE}\n" + "".join(f"    {line}\n" for line in lines)


NEVER_ORDERS = policy("return 0")


def fenced(source):
    return f"```python\n{source}```"


# Short enough for a tiny model to learn.
DAMPED = policy(
    POSITION,
    'return min(kwargs["cap"], kwargs["gain"] * (kwargs["level"] - position))',
    level=(0.0, 2.0, "position"),
    cap=(0.0, 1.5, "order"),
    gain=(0.1, 1.5),
)
