"""Language models as proposers: one candidate per request, or an agent with a workspace."""
