"""Which products to carry: what a delisting loses, the best set to drop, and new products."""
