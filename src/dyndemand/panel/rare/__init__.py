"""The long tail: a category's rare products become a few entries, on offer or not."""

from dyndemand.panel.lookup import DROPPED, POOLED, is_tail
from dyndemand.panel.rare.options import Rare
from dyndemand.panel.rare.pooling import has_weights, pool_of, pooled_like

__all__ = ["DROPPED", "POOLED", "Rare", "has_weights", "is_tail", "pool_of", "pooled_like"]
