"""The plans of price tests in the data's period, and elasticities from tests elsewhere."""
