"""Questions that are put to `Demand`. Nothing here knows a term by name."""
