"""The questions about prices that a fitted model answers."""

from abc import ABC, abstractmethod

from dyndemand.analysis.sampler import Sampler
from dyndemand.data.panel import Panel
from dyndemand.inference.base import Method


class Economics(ABC):
    panel: Panel
    inference: Method

    @property
    @abstractmethod
    def _sampler(self) -> Sampler: ...
