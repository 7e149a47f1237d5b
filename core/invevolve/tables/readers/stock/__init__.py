"""The stock table and the open orders."""
