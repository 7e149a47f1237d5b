"""What a cell says: text, a number, a date or a unit."""
