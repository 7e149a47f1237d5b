"""The sales table. Start reading at `history`."""
