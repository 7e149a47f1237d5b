"""The scheduler service: sales in, epochs run and watched, orders out."""
