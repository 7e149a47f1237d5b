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


def steady_lots(
    units: float, sales: list[float], shelf_life: int, lead_time: int, order_days: list[int]
) -> list[float]:
    """Undated stock, oldest first, as the last of deliveries that kept pace with recent sales.

    `order_days` says, from today on, on which of seven periods an order can be placed.

    >>> steady_lots(9, [4, 4], shelf_life=4, lead_time=1, order_days=[1] * 7)
    [0.0, 1.0, 4.0, 4.0]
    """
    lots, recent = [0.0] * shelf_life, sales[-14:]
    ages = range(0 if lead_time else 1, shelf_life)  # today's own order is yet to come
    came = [age for age in ages if order_days[(-age - lead_time) % 7]]
    size = sum(recent) / max(len(recent), 1) * 7 / sum(1 for day in order_days if day)
    for age in came or [shelf_life - 1]:
        lots[-1 - age] = min(max(size, units / max(len(came), 1)), max(units - sum(lots), 0.0))
    return lots
