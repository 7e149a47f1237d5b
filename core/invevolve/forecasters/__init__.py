"""What a policy may know about demand: feature multipliers and running statistics."""
