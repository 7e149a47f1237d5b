"""A cohort's record and the transitions between its states. Nothing here knows of SQL."""
