"""How often the cohort gate promises a saving that is not there."""
