"""Which prices to test, in which stores, and for how long."""
