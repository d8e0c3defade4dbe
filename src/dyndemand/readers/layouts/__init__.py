"""From tables to a `Panel`: the `transactions`, `long` and `wide` layouts, and their steps."""
