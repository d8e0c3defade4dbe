"""The planner in the browser. Its server holds no economics, and asks a `Planner`."""
