"""The immutable `Panel`, its parts, and what can be done with it before any model is fitted."""

from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Catalog, Clock, Purchases, Role, Shelves, Truth

__all__ = ["Catalog", "Clock", "Panel", "Purchases", "Role", "Shelves", "Truth"]
