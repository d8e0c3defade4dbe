"""Estimating a `StoreFactor` from weekly sales."""

from dyndemand.inference.stores.estimate import estimate_sales

__all__ = ["estimate_sales"]
