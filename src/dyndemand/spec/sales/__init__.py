"""Sales, stated once: `step` takes a category's shoppers through a week."""
