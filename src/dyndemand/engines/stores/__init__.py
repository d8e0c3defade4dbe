"""Running the step of a store over a panel of sales, for its likelihood."""
