"""A small clean table, and what reading it in any form must give."""

from datetime import date

import pandas as pd

CLEAN = """date,sku,demand,price
2024-01-12,00123,1200,2.5
2024-01-12,Crème brûlée,4.5,10
2024-01-13,00123,950,2.5
2024-01-13,Crème brûlée,0,10
2024-01-14,00123,31,1.25
2024-01-14,Crème brûlée,7,10
"""


def clean_frame():
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    frame = pd.DataFrame(rows, columns=header)
    return frame.astype({"date": "datetime64[ns]", "demand": float, "price": float})


def assert_clean(history, with_price=True):
    assert history.skus == ("00123", "Crème brûlée")
    assert history.start == date(2024, 1, 12)
    assert history.demand.tolist() == [[1200, 950, 31], [4.5, 0, 7]]
    assert history.recorded.all()
    expected = {"price": [[2.5, 2.5, 1.25], [10, 10, 10]]} if with_price else {}
    assert features(history) == expected


def features(history):
    return {name: values.tolist() for name, values in history.features.items()}


def warned(history, *words):
    return any(all(word in warning for word in words) for warning in history.warnings)


def daily(header, *rows):
    """CSV text with one row a day from Monday 1 January 2024."""
    days = pd.date_range("2024-01-01", periods=len(rows))
    return f"date,{header}\n" + "".join(
        f"{day:%Y-%m-%d},{row}\n" for day, row in zip(days, rows, strict=True)
    )
