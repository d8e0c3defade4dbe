"""What each shelf's purchases say of its utilities, and how the slopes move those."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.engines.layout import Layout
from dyndemand.engines.selection import engine_for
from dyndemand.inference.laplace.mode import STEP, Mode
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel, Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import Shelf

# Relative to a utility. A GPU adds in no fixed order, so the same draw rounds anew in each call.
_ROUNDING = 16 * float(np.finfo(np.float32).eps)


class ShelfEvidence(NamedTuple):
    """Of one category's training purchases."""

    cells: Int[np.ndarray, "shelves products"]
    gradient: Float[np.ndarray, "shelves products"]
    information: Float[np.ndarray, "shelves products products"]


def shelf_evidence(panel: Panel, layout: Layout, drawn: Coefficients) -> Iterator[ShelfEvidence]:
    """With the histories held, for a stack of one draw.

    Beliefs about taste would soon absorb a lasting change in utility. A shock is over before they
    can, so differences of the gradient by the intercepts would find too little information.
    """
    for category, size in enumerate(panel.catalog.sizes):
        first = panel.shelves.start[:-1][panel.shelves.category == category]
        gradient, information = np.zeros((len(first), size)), np.zeros((len(first), size, size))
        products = slice(*panel.catalog.start[category : category + 2])
        rule = layout.choice.rule.given(Form.of(drawn.form[0, products]))
        blocks = [each[2:4] for each in engine_for(layout).choices(drawn, [category])]
        if blocks:
            places, probability = map(np.concatenate, zip(*blocks, strict=True))
            cell, choice, role, _ = layout.purchases[places].T
            rows = np.flatnonzero(role == Role.TRAIN)
            rows = rows[np.argsort(cell[rows], kind="stable")]
            met, starts = np.unique(cell[rows], return_index=True)
            for shelf, own in zip(first.searchsorted(met), np.split(rows, starts)[1:], strict=True):
                chosen = 1.0 * (choice[own, None] == np.arange(size))
                own = probability[own].astype(float)
                gradient[shelf], information[shelf] = rule.evidence(own, chosen)
        sums = map(panel.team.summed, (gradient, information))
        yield ShelfEvidence(first[:, None] + np.arange(size), *sums)


def shelf_effects(
    mode: Mode, panel: Panel, prior: PopulationPrior
) -> Float[np.ndarray, "cells slopes"]:
    """The derivative of each cell's utility by each slope, for a typical consumer without a past.

    It is 0 for the slopes that act only through a consumer's history, or through the nests.
    """
    design, product = mode.design, panel.product_of_cell
    shelf = Shelf(dict(zip(panel.shelves.names, panel.shelves.values, strict=True)), None)
    steps = STEP * np.eye(prior.unit.shape[1])[:, None] / prior.spread

    def utility(slope: np.ndarray) -> Any:
        drawn = mode.coefficients(slope).draw(0)
        form, mean = Form.of(drawn.form[product].astype(float)), drawn.mean[product].astype(float)
        terms = enumerate(design.terms[: 1 + design.shelf_terms])
        return sum(term.coefficient(mean[:, f]) * term.value(form, shelf) for f, term in terms)

    start, available = utility(0 * steps[0]), panel.shelves.available
    moves = np.column_stack([np.where(available, utility(step) - start, 0) for step in steps])
    rounding = _ROUNDING * (1 + np.abs(np.where(available, start, 0)))
    is_real = (np.abs(moves) > rounding[:, None]).any(axis=0)
    return moves * is_real / STEP * (prior.spread / prior.unit)[design.category[product]]
