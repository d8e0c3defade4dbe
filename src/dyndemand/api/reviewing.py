"""The methods of `Planner` about past promotions."""

from dyndemand.economics.forecast.planning import Planning


class Reviewing:
    _planning: Planning
