"""The parts of a rule for stock that ages."""

from invevolve.search.proposers.page import Page
from invevolve.search.proposers.recipe import Recipe


def less_waste(page: Page) -> None:
    """Broekmeulen and van Donselaar's EWA rule, where only those who take the oldest save it."""
    page.add(
        "Leave out the stock that is expected to expire before the next order arrives.",
        "unserved = 0.0",
        'if kwargs["shelf_life"]:',
        '    for lot, asked in zip(kwargs["expiring"] + pipeline_inventory, forecast[:-1]):',
        '        unserved += (1 - kwargs["lifo_share"]) * asked - lot',
        "        stock += min(unserved, 0)",
        "        unserved = max(unserved, 0)",
    )


def weigh_lots(page: Page, recipe: Recipe) -> None:
    """Leaves `needed`, and a `stock` in which each lot counts by its age."""
    page.add(
        "Sell the stock forward to the order's arrival, picky customers taking the freshest.",
        "# The shelf, oldest first.",
        'expiring = kwargs["expiring"]',
        "life = len(expiring) or lead_time + 14",
        "shelf = [expiring[at] if at < len(expiring) else 0.0 for at in range(life)]",
        "shelf[-1] += max(on_hand_inventory - sum(expiring), 0)",
        "for day in range(lead_time):",
        '    asked = kwargs["pace"] * forecast[day]',
        '    picky = kwargs["lifo_share"] * asked',
        "    spared = variance[day] / (variance[day] + forecast[day] * forecast[day] + 1e-9)",
        '    sure = 1 - kwargs["slack"] * spared',
        "    older, fresher = shelf[0], sum(shelf) - shelf[0]",
        "    for at in range(1, life):",
        "        lot = shelf[at]",
        "        fresher -= lot",
        "        sold = min(max(asked - picky - older, 0) + max(picky - fresher, 0), lot)",
        "        shelf[at - 1] = lot - sure * sold",
        "        older += lot",
        "    shelf[-1] = pipeline_inventory[day]",
        "",
        pace=(0.5, 1.3),
        slack=(0.0, 1.0),
    )
    curved = recipe.ages == "curved"
    page.add(
        "Count what is left by its age.",
        "needed = sum(forecast[lead_time:])",
        "stock = first = oldest = 0.0" if curved else "stock = 0.0",
        "for at, lot in enumerate(shelf):",
        "    age = max(1 - at / max(life - 2, 1), 0)  # 1 on its last day",
        '    stock += (kwargs["stock_share"] + kwargs["age_weight"] * age) * lot',
        stock_share=(0.2, 1.8),
        age_weight=(-1.2, 1.2),
    )
    if curved:
        page.add(
            "Give the first few units a weight of their own, since a delivery hides them from "
            "picky customers.",
            '    first += kwargs["first_of_lot"] * math.sqrt(lot)',
            "    oldest += age * age * lot",
            'first += kwargs["first_old"] * math.sqrt(oldest)',
            'first += kwargs["first_of_all"] * math.sqrt(sum(shelf))',
            "stock += first * math.sqrt(needed)",
            first_of_lot=(-0.8, 0.8),
            first_old=(-1.2, 2.6),
            first_of_all=(-1.2, 1.2),
        )


def top_up(page: Page, recipe: Recipe) -> None:
    page.add(
        "Top that up to the demand that this order must cover, plus a margin that weighs lost "
        "sales against waste.",
        'spare_cost = kwargs["holding_cost"] + kwargs["waste_cost"] / life + 1e-9',
        'odds = min(kwargs["lost_sale_cost"] / spare_cost, 1000)',
        'margin = (kwargs["margin"] + 0.5 * math.log(odds + 0.01)) * math.sqrt(doubt)',
        'order = max(kwargs["cover"] * needed + margin + kwargs["spare_units"] - stock, 0)',
        cover=(0.5, 2.3),
        margin=(-2.0, 1.2),
        spare_units=(-1.5, 1.5),
    )
    if recipe.ages == "curved":
        page.add(
            "Skip a small order, so that older stock sells first.",
            'if order < kwargs["least_share"] * needed:',
            "    order = 0",
            least_share=(0.0, 0.8),
        )
