"""Stock by age. The compiler translates this file.

`lots[slot + k]` is what came to be sold within `k` more periods, less what picky customers took.
The others take the oldest, so the shelf holds the freshest `on_hand` of these units, and their
sales need no entry. A long shelf life then costs a replay nothing.
"""

from invevolve.shop.primitives import anywhere


def take_freshest(lots: list[float], slot: int, shelf_life: int, wanted: float) -> None:
    at = slot + shelf_life - 1
    while at >= slot and anywhere(wanted > 0):
        taken = min(lots[at], wanted)
        lots[at] -= taken
        wanted -= taken
        at -= 1


def oldest_first(lots: list[float], slot: int, count: int, sold: float) -> list[float]:
    """What the shelf has of the first `count` lots, of which the oldest `sold` units are gone.

    >>> oldest_first([4, 5, 6], 0, 3, sold=6)
    [0.0, 3, 6]
    """
    shelf = [lots[slot + age] for age in range(count)]
    for age in range(count):
        left = shelf[age] - sold
        shelf[age], sold = max(0.0, left), max(0, -left)
    return shelf
