"""The scheduler's orders as the lines of a purchase list."""

from typing import Any

from invevolve_services.v1 import scheduler_pb2 as pb

_OPTIONAL = ("packs", "value", "arrives_on", "days_of_cover")


def purchase_lines(response: pb.GetOrdersResponse) -> list[dict[str, Any]]:
    """Under the keys that `invevolve order` uses."""
    return [{"date": response.date, **_line(order)} for order in response.orders]


def _line(order: Any) -> dict[str, Any]:
    # An older scheduler sends no flags.
    lacking = ["unanswered"] if order.error else ["fallback"] if order.fallback else []
    return {
        "sku": order.sku,
        "order": None if order.error else int(order.quantity),
        "status": order.status,
        "reason": order.error or order.note,
        "flags": list(order.flags) or lacking,
        "supplier": order.supplier,
        "forecast": list(order.forecast) or None,
        **{name: getattr(order, name) if order.HasField(name) else None for name in _OPTIONAL},
    }
