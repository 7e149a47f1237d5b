"""Keeps each InventoryCohort resource and its cohort in the scheduler in step."""
