"""Choice sets that leave nothing to explain: one product only, or a covariate that tells all."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool

from dyndemand.errors import require
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.overview import some_of

_LIST_ALL = (
    "List every product that was on offer with its price, and not only the one that was bought. "
    "If the file holds purchases alone, read it with data=transactions."
)
_FEWEST = 20  # purchases that chance would not have agreed with the covariate
_SLIPS = 0.01  # of those, how many may go against it


def require_choices(panel: Panel) -> None:
    require(
        _had_a_choice(panel).any(),
        f"Every choice set has only one product, so there is no choice to learn from. {_LIST_ALL}",
    )


def lone_products(panel: Panel) -> str | None:
    """Of the categories with several products, those whose buyers never saw two."""
    bought = panel.in_categories(panel.has_role(Role.TRAIN)) > 0
    lone = bought & (panel.catalog.sizes > 1) & ~_had_a_choice(panel)
    if not lone.any():
        return None
    return (
        f"Every choice set has only one product in {some_of(panel.catalog.categories, lone)}, so "
        f"their results come from the prior or from other categories. {_LIST_ALL}"
    )


def separating(panel: Panel, covariates: Sequence[str]) -> Iterator[str]:
    """A covariate separates the choices if the product bought always has its highest value, or
    always its lowest. The likelihood then rises without end as its coefficient grows."""
    shelves, trained = panel.shelves, panel.has_role(Role.TRAIN)
    visits, cell = panel.visits(trained), panel.chosen_cell[trained]
    for name in covariates:
        for sign, end in ((1, "highest"), (-1, "lowest")):
            values = np.where(shelves.available, sign * shelves.by_name[name], -np.inf)
            best = np.maximum.reduceat(values, shelves.start[:-1])
            below = shelves.available & (values < best.repeat(np.diff(shelves.start)))
            worse, offered = (
                np.add.reduceat(cells, shelves.start[:-1], dtype=np.int32)
                for cells in (below, shelves.available)
            )
            by_chance, against = (
                visits @ (worse / offered.clip(1)),
                panel.team.summed(below[cell].sum()),
            )
            differs = visits @ (worse > 0)
            if by_chance >= _FEWEST and against <= _SLIPS * by_chance:
                yield (
                    f"The covariate {name} separates the choices: the product bought has its {end} "
                    f"value in {differs - against:,} of the {differs:,} "
                    "purchases where it differs. Its coefficient cannot be estimated, and scores "
                    "look better than they are. If it is recorded only for what was bought, take "
                    "it out of data.covariates. If it says what was on offer, name it in "
                    "data.columns.available."
                )


def _had_a_choice(panel: Panel) -> Bool[np.ndarray, "categories"]:
    shelves, visits = panel.shelves, panel.visits(panel.has_role(Role.TRAIN))
    several = np.add.reduceat(shelves.available, shelves.start[:-1], dtype=np.int32) > 1
    return np.bincount(shelves.category, several * visits, len(panel.catalog.categories)) > 0
