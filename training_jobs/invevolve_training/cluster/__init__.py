"""Training on Kubernetes, and moving the served model to what it produced."""
