"""What a panel says of itself, before any model is fitted."""
