"""Writes a recipe as a policy that a planner can read, with a plain explanation on top."""

from invevolve.search.proposers import ageing
from invevolve.search.proposers.page import Page
from invevolve.search.proposers.recipe import Recipe

Range = tuple[float, float]

_LEVELS = {
    "all": ("the mean of all sales so far", ""),
    "slow": ("a slow moving average", ""),
    "slow+fast": ("a slow moving average, nudged towards the latest sales", "fast"),
    "adaptive": (
        "a slow moving average, moved towards the speed that has lately erred least",
        "adaptive",
    ),
}
_SUPPLY_TRAITS = {"classical": "lead-time variance", "calm": "delay-aware"}
# No formula here raises to a tuned power, which would be ten times slower to replay.
_SPREADS: dict[str, tuple[str, str, dict[str, Range]]] = {
    "dispersion": ("this SKU's past forecast errors", 'kwargs["dispersion"] * expected', {}),
    "power": (
        "the size of the forecast",
        'expected * (1 + kwargs["swell"] * (math.sqrt(expected) - 1))',
        {"swell": (0.0, 1.0)},
    ),
    "mixed": (
        "counting noise plus a share of the forecast",
        'expected + (kwargs["relative_error"] * expected) ** 2',
        {"relative_error": (0.0, 0.8)},
    ),
}


def render(recipe: Recipe) -> str:
    """The same recipe always gives the same text. A range's midpoint is a sensible start."""
    page = Page()
    if recipe.level == "fixed":
        _fixed_target(page, recipe)
    else:
        _forecast(page, recipe)
        (_ageing_target if recipe.weighs_lots else _forecast_target)(page, recipe)
    if recipe.supply != "promised":
        _for_supply(page, recipe)
    _shape_order(page, recipe)
    if recipe.numbers == "preset":
        page.preset()
    return page.text(_title(recipe))


def _title(recipe: Recipe) -> str:
    if recipe == Recipe(cap="tilted"):
        return "Tilted-CBS"
    if recipe == Recipe(cap="tilted", damping="gain"):
        return "Tilted-PIC"
    if recipe.weighs_lots:
        title = "Stock by age"
    elif recipe.projection != "position":
        title = "Projected inventory"
    else:
        title = "Order-up-to" if recipe.level == "fixed" else "Forecast plus safety stock"
    traits = [
        *([f"{recipe.level} level"] if recipe.level != "forecast" else []),
        *(["plan-aware"] if recipe.pattern != "flat" and recipe.level != "forecast" else []),
        *(["smoothed"] if recipe.target == "linear" else []),
        *([recipe.target] if recipe.target in ("wary", "quantile") else []),
        *(["less waste"] if recipe.ages == "waste" else []),
        *(["curved"] if recipe.ages == "curved" else []),
        *([_SUPPLY_TRAITS[recipe.supply]] if recipe.supply != "promised" else []),
        *(["damped"] if recipe.damping != "none" else []),
        *(["capped"] if recipe.cap != "none" else []),
        *(["batched"] if recipe.batching != "none" else []),
        *(["preset"] if recipe.numbers == "preset" else []),
    ]
    return f"{title} ({', '.join(traits)})" if traits else title


def _fixed_target(page: Page, recipe: Recipe) -> None:
    if recipe.ages == "waste":
        page.add(
            "Order the gap between a fixed level and the stock on hand and on order.",
            "stock = on_hand_inventory + sum(pipeline_inventory)",
            'forecast = [kwargs["demand_mean"]] * (lead_time + kwargs["cover_days"])',
        )
        ageing.less_waste(page)
        page.add("", 'order = max(kwargs["level"] - stock, 0)', level=(0.0, 1.5, "position"))
        return
    if recipe.projection == "position":
        page.add(
            "Order the gap between a fixed level and the stock on hand and on order.",
            'order = max(kwargs["level"] - on_hand_inventory - sum(pipeline_inventory), 0)',
            level=(0.0, 1.5, "position"),
        )
        return
    page.add(
        "Expect average demand in every period.",
        'forecast = [kwargs["demand_mean"]] * lead_time',
        'variance = [kwargs["demand_sd"] ** 2] * lead_time',
        "",
    )
    _project(page, recipe)
    page.add(
        "Top that up to a fixed target.",
        'order = max(kwargs["target"] - stock, 0)',
        target=(0.0, 2.0, "order"),
    )


def _forecast(page: Page, recipe: Recipe) -> None:
    if recipe.level == "forecast":
        page.add("Expect demand as forecast.", 'forecast = kwargs["forecast"]')
    else:
        _own_forecast(page, recipe)
    if recipe.spread == "forecast":
        page.add("", 'variance = [spread * spread for spread in kwargs["spread"]]', "")
        return
    source, formula, ranges = _SPREADS[recipe.spread]
    page.add(
        f"Judge each period's uncertainty by {source}.",
        f"variance = [{formula} for expected in forecast]",
        "",
        **ranges,
    )


def _own_forecast(page: Page, recipe: Recipe) -> None:
    meaning, speed = _LEVELS[recipe.level]
    first = "demand_mean" if recipe.level == "all" else "level_slow"
    page.add(f"Take a period's usual demand from {meaning}.", f'level = kwargs["{first}"]')
    if speed:
        line = f'level += kwargs["{speed}_weight"] * (kwargs["level_{speed}"] - level)'
        page.add("", line, **{f"{speed}_weight": (0.0, 0.6 if speed == "fast" else 1.0)})
    adjust = "Adjust it for each coming period's calendar and plans"
    if recipe.pattern == "flat":
        page.add("", 'forecast = [level] * (lead_time + kwargs["cover_days"])')
    elif recipe.pattern == "multipliers":
        page.add(f"{adjust}.", 'forecast = [level * lift for lift in kwargs["multipliers"]]')
    else:
        page.add(
            f"{adjust}, by a share of their fitted effect.",
            'lifts = [1 + kwargs["trust"] * (lift - 1) for lift in kwargs["multipliers"]]',
            "forecast = [level * max(lift, 0) for lift in lifts]",
            trust=(0.4, 1.4),
        )


def _project(page: Page, recipe: Recipe) -> None:
    sentence = "Roll the stock forward to the order's arrival"
    opening = ["# The stock expected when this order arrives.", "stock = on_hand_inventory"]
    loop = ["for day in range(lead_time):", "    left = stock - forecast[day]"]
    if recipe.projection == "hard":
        step = "    stock = max(left, 0) + pipeline_inventory[day]"
        page.add(f"{sentence}; sales that would be lost use no stock.", *opening, *loop, step, "")
        return
    doubt = ['    doubt = kwargs["softness"] * variance[day]']
    if recipe.projection == "growing":
        opening.append("doubt = 0.0")
        doubt = ['    doubt = kwargs["carry"] * doubt + kwargs["softness"] * variance[day]']
        page.add("", carry=(0.0, 1.0))
    page.add(
        f"{sentence}, allowing that a slow period leaves stock over while a busy one only empties "
        "the shelf.",
        *opening,
        *loop,
        *doubt,
        "    # A rounded-off max(left, 0).",
        "    stock = (left + math.sqrt(left * left + doubt)) / 2 + pipeline_inventory[day]",
        "",
        softness=(0.0, 3.0),
    )


def _ageing_target(page: Page, recipe: Recipe) -> None:
    ageing.weigh_lots(page, recipe)
    page.add("", "doubt = sum(variance[lead_time:])")
    if recipe.supply != "promised":
        _add_delay(page, recipe)
    ageing.top_up(page, recipe)


def _add_delay(page: Page, recipe: Recipe) -> None:
    """The classical form is Hadley and Whitin's mean and variance of lead-time demand."""
    page.add(
        "Cover the supplier's usual delay too.",
        "rate = sum(forecast) / len(forecast)",
        'doubt += kwargs["delay_mean"] * sum(variance) / len(variance)',
    )
    if recipe.supply == "classical":
        lines = 'doubt += (kwargs["delay_sd"] * rate) ** 2', 'needed += kwargs["delay_mean"] * rate'
        page.add("", *lines)
    else:
        page.add(
            "",
            'doubt += (kwargs["delay_doubt"] * kwargs["delay_sd"] * rate) ** 2',
            'needed += kwargs["delay_cover"] * kwargs["delay_mean"] * rate',
            delay_cover=(0.0, 1.6),
            delay_doubt=(0.0, 1.2),
        )


def _for_supply(page: Page, recipe: Recipe) -> None:
    page.add("Order more for what comes short.", 'order /= max(kwargs["supplier_fill"], 0.5)')
    if recipe.supply == "calm":
        page.add(
            "The later the supplier, the less of the gap to close at once, since a large order "
            "that is late leaves a large hole.",
            'order /= 1 + kwargs["calm"] * kwargs["delay_mean"] / kwargs["cover_days"]',
            calm=(0.0, 1.2),
        )


def _forecast_target(page: Page, recipe: Recipe) -> None:
    if recipe.projection == "position":
        periods = ""
        sentence = "Bring stock on hand and on order up to the demand expected until the"
        sentence += " next order arrives, plus safety stock."
        page.add("", "stock = on_hand_inventory + sum(pipeline_inventory)")
    else:
        periods, sentence = "[lead_time:]", "Top that up to the demand that this order must cover,"
        sentence += " plus safety stock."
        _project(page, recipe)
    page.add(sentence, f"needed = sum(forecast{periods})")
    if recipe.ages == "waste":
        ageing.less_waste(page)
    doubt = f"sum(variance{periods})"
    if recipe.supply != "promised":
        page.add("", f"doubt = {doubt}")
        _add_delay(page, recipe)
        doubt = "doubt"
    _safety(page, recipe, doubt)
    target = "needed + safety"
    if recipe.target == "scaled":
        target = 'kwargs["coverage"] * needed + safety'
        page.add("", coverage=(0.4, 1.6))
    elif recipe.target in ("linear", "quantile"):
        target = 'kwargs["coverage"] * needed + safety + kwargs["extra_units"]'
        page.add(
            "Count only a share of the stock, so that orders vary less.",
            'stock *= kwargs["stock_weight"]',
            coverage=(0.4, 1.6),
            extra_units=(-1.5, 1.5),
            stock_weight=(0.4, 1.2),
        )
    elif recipe.target == "lean":
        page.add(
            "Hold less of it at a peak, since what is left afterwards sells slowly.",
            'usual = kwargs["level_slow"]',
            "peak = (forecast[-1] - usual) / (forecast[-1] + usual + 0.01)",
            'safety *= 1 - kwargs["peak_caution"] * peak',
            peak_caution=(-1.0, 1.4),
        )
    page.add("", f"order = max({target} - stock, 0)")


def _safety(page: Page, recipe: Recipe, doubt: str) -> None:
    if recipe.target == "wary":
        wait = "lead_time" if recipe.supply == "promised" else '(lead_time + kwargs["delay_mean"])'
        page.add(
            "The longer the wait, the less the stock on arrival counts, and the leaner the order "
            "unless a lost sale is very dear.",
            f'wait = min({wait} / kwargs["cover_days"], 8)',
            'z = kwargs["service_z"]',
            'z += kwargs["caution"] * max(wait * (z - 1.5), -5)',
            f"safety = z * math.sqrt({doubt})",
            'stock *= max(1 - kwargs["smoothing"] * wait, 0.6)',
            caution=(0.0, 0.24),
            smoothing=(0.0, 0.32),
        )
    elif recipe.target == "quantile":
        page.add(
            "Take the safety stock from how far demand has exceeded such forecasts.",
            'excess = kwargs["service_quantile"] - sum(forecast)',
            f'safety = kwargs["safety"] * excess * math.sqrt({doubt} / (sum(variance) + 1e-9))',
            safety=(0.0, 2.0),
        )
    else:
        line = f'safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt({doubt})'
        page.add("", line, safety=(0.0, 2.0))


def _shape_order(page: Page, recipe: Recipe) -> None:
    fixed = recipe.level == "fixed"
    usual = "sum(forecast[lead_time:])"
    if recipe.cap == "tilted":
        page.add("", "gap = order")
    if recipe.damping == "gain" and fixed:
        page.add(
            "Close only a share of the gap.", 'order = kwargs["gain"] * order', gain=(0.1, 1.5)
        )
    elif recipe.damping == "gain":
        page.add(
            "Move only part of the way from simply ordering the forecast.",
            f'order += (1 - kwargs["gain"]) * (min({usual}, 2 * order) - order)',
            gain=(0.1, 1.1),
        )
    if recipe.cap != "none":
        cap = 'kwargs["cap"]' if fixed else f'kwargs["cap_days"] * {usual} + 1'
        page.add("", **({"cap": (0.0, 1.5, "order")} if fixed else {"cap_days": (0.6, 2.6)}))
        if recipe.cap == "flat":
            page.add("Never order more than a cap at once.", f"order = min(order, {cap})")
        else:
            page.add(
                "Cap the order, letting the cap rise with the shortfall.",
                f'order = min(order, {cap} + kwargs["tilt"] * gap)',
                tilt=(0.0, 1.0),
            )
    if recipe.batching != "none":
        _batch(page, recipe)


def _batch(page: Page, recipe: Recipe) -> None:
    """Only worth proposing where a fixed cost, a minimum or a pack makes small orders dear."""
    if recipe.batching == "economic":
        page.add(
            "When ordering at all, add a batch that spreads the fixed cost, but no more than can "
            "sell before it expires.",
            "",
            'daily = kwargs["level_slow"]',
            'batch = math.sqrt(2 * kwargs["order_cost"] * daily / (kwargs["holding_cost"] + 1e-9))',
            'batch = min(batch, daily * (kwargs["shelf_life"] or 365))',
            'if order > kwargs["trigger"] * batch:',
            '    order += kwargs["batch_share"] * batch',
            "else:",
            "    order = 0",
            trigger=(0.0, 0.6),
            batch_share=(0.0, 1.4),
        )
    else:
        page.add(
            "Order another pack, or the supplier's minimum, once a set share of it is needed.",
            "",
            'smallest = max(kwargs["min_order"], kwargs["pack_size"])',
            'if order > kwargs["pack_share"] * smallest:',
            '    order = max(order + (0.5 - kwargs["pack_share"]) * kwargs["pack_size"], smallest)',
            "else:",
            "    order = 0",
            pack_share=(0.0, 1.0),
        )
