"""A cohort: its calendar, sales, terms and forecast, as plain data."""

from invevolve.cohort.cohort import CALENDAR_FEATURES, Cohort, Window, planned_features

__all__ = ["CALENDAR_FEATURES", "Cohort", "Window", "planned_features"]
