"""What is deployed: its policies at work, exported, stored and backtested."""
