"""One epoch: fit the reference, search, gate and deploy."""
