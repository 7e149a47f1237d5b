"""The paper's five classical policies. Each is tuned per SKU."""

SIGNATURE = (
    "def get_order_quantity("
    "on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):"
)

BASELINES = {
    "base-stock": f'''"""Base-stock

Order enough to bring stock on hand and on order up to a fixed level.
"""

PARAMS = {{"level": (0.0, 1.5, "position")}}


{SIGNATURE}
    position = on_hand_inventory + sum(pipeline_inventory)
    return kwargs["level"] - position
''',
    "capped-base-stock": f'''"""Capped base-stock

Order up to a fixed level, but never more than a cap at once.
"""

PARAMS = {{"level": (0.0, 1.5, "position"), "cap": (0.0, 1.5, "order")}}


{SIGNATURE}
    position = on_hand_inventory + sum(pipeline_inventory)
    return min(kwargs["level"] - position, kwargs["cap"])
''',
    "constant-order": f'''"""Constant order

Order the same quantity every time, whatever is in stock.
"""

PARAMS = {{"quantity": (0.0, 1.0, "order")}}


{SIGNATURE}
    return kwargs["quantity"]
''',
    "newsvendor": f'''"""Newsvendor

Order up to a quantile of the demand expected until the next order arrives, taking that demand as
normal with the mean and spread of all sales so far.
"""

PARAMS = {{"z": (-1.0, 3.0)}}


{SIGNATURE}
    days = lead_time + kwargs["cover_days"]
    level = kwargs["demand_mean"] * days + kwargs["z"] * kwargs["demand_sd"] * math.sqrt(days)
    return level - on_hand_inventory - sum(pipeline_inventory)
''',
    "s-S": f'''"""(s, S)

When stock on hand and on order falls to the reorder point, order back up to a batch above it.
"""

PARAMS = {{"reorder_point": (0.0, 1.5, "position"), "batch": (0.0, 2.0, "order")}}


{SIGNATURE}
    position = on_hand_inventory + sum(pipeline_inventory)
    if position > kwargs["reorder_point"]:
        return 0
    return kwargs["reorder_point"] + kwargs["batch"] - position
''',
}
