"""From what a policy wants to what is sent to the supplier. The compiler translates this file."""


def placeable(quantity: float, pack_size: float, smallest: float, largest: float) -> float:
    """The nearest order that the supplier accepts. Halves round up.

    >>> [placeable(quantity, 6, 12, 24) for quantity in (-1, 5.9, 6, 15, 99)]
    [0, 0, 12, 18.0, 24]
    """
    packs = (quantity / pack_size + 0.5) // 1
    if smallest == pack_size:  # the usual case, in fewer steps
        return min(max(packs * pack_size, 0), largest)
    # A product, as a branch here would be mispredicted on every day without an order.
    return min(max(packs * pack_size, smallest), largest) * (quantity >= smallest / 2)
