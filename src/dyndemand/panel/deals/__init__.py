"""Regular prices and deals. Every part of the package takes their meaning from here."""

from dyndemand.panel.deals.terms import (
    DEAL_TERMS,
    DEPTH,
    LEAST_DISCOUNT,
    LONGEST_DEAL,
    ON_DEAL,
    deal_terms,
    is_deal,
)

__all__ = [
    "DEAL_TERMS",
    "DEPTH",
    "LEAST_DISCOUNT",
    "LONGEST_DEAL",
    "ON_DEAL",
    "deal_terms",
    "is_deal",
]
