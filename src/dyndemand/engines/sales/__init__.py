"""Running the step of `spec/sales/` over many weeks, for up to 16 draws or price lists at once."""

from collections.abc import Sequence

from dyndemand.engines.sales.cohort import Cohort, Course
from dyndemand.engines.sales.fused import FusedCohort, has_copy
from dyndemand.engines.sales.plain import PlainCohort
from dyndemand.spec.sales.step import Buyers

__all__ = ["Cohort", "Course", "cohort_of"]


def cohort_of(lanes: Sequence[Buyers]) -> Cohort:
    fast = all(map(has_copy, lanes[0].start.shoppers.choice.terms))
    return FusedCohort(lanes) if fast else PlainCohort(lanes)
