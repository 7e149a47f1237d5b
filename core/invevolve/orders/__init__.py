"""Today's orders, and the purchase list that a buyer sends."""
