"""Predictions for purchases, consumers and products that a fit has not seen."""
