"""What the forecasters and the gate save on public sales data, beside a peer."""
