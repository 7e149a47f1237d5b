"""What a policy may know about demand: white-box models, trees, and the user's own forecast."""
