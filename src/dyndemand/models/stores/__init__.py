"""The model of sales without cards, in which stores take the consumers' place."""

from dyndemand.models.stores.store_factor import StoreFactor

__all__ = ["StoreFactor"]
