"""Ways from a model and a panel to a posterior."""
