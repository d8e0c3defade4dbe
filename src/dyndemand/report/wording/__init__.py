"""The tables behind `plain_words`."""

from dyndemand.report.wording.meanings import MEANINGS
from dyndemand.report.wording.stored import STORED

__all__ = ["MEANINGS", "STORED"]
