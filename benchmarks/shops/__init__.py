"""Shops that are not the textbook's: deliveries are late, and stock ages."""
