"""The methods of `Planner` about which products to carry."""

from dyndemand.economics.forecast.planning import Planning


class Ranging:
    _planning: Planning
