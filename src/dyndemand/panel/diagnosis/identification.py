"""What the choices can tell apart: covariates from each other, from price and from intercepts."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis import WARNING
from dyndemand.panel.diagnosis.choice_sets import lone_products, separating
from dyndemand.panel.diagnosis.overview import some_of

_EXACT = 1e-9  # of a term's variance, below which what is left is rounding
_NEARLY = 0.01  # a variance inflation factor of 100
_ENOUGH = 100_000  # shelves of a category, to see whether its prices move together


def estimable(panel: Panel) -> Panel:
    """The panel without the covariates that cannot be estimated.

    Left in, they would get the prior's value, and take a share of the effect that they copy. This
    is for the fit and not for the readers: in a week to be predicted, a promotion may be constant.
    """
    lost = _findings(panel)[0]
    if not lost:
        return panel
    note = f"Covariates left out of the fit: {', '.join(lost)}."
    return replace(panel, shelves=panel.shelves.without(lost), notes=(*panel.notes, note))


def doubts(panel: Panel) -> list[str]:
    """A sentence on each term that cannot be estimated, or hardly."""
    lost, weak = _findings(panel)
    kept = [name for name in panel.covariates if name not in lost]
    grave = lone_products(panel), _moving_together(panel), *separating(panel, kept)
    return [
        *(f"The covariate {name} cannot be estimated: {lost[name]}" for name in lost),
        *weak,
        *(WARNING + text for text in grave if text),
    ]


def _moving_together(panel: Panel) -> str | None:
    """By one amount or by one percentage. Prices that never move have a warning of their own."""
    shelves, trained = panel.shelves, panel.has_role(Role.TRAIN)
    met = np.flatnonzero(panel.visits(trained))
    marked = np.zeros(len(panel.catalog.categories), dtype=bool)
    for category in np.unique(shelves.category[met]):
        own = met[shelves.category[met] == category]
        cells = shelves.start[own[:: len(own) // _ENOUGH + 1], None]
        cells = cells + np.arange(panel.catalog.sizes[category])
        price = shelves.values[0, cells]
        offered = shelves.available[cells].astype(float)
        if offered.sum(axis=1).max() < 2:
            continue
        values = np.stack([price, np.log(price, where=price > 0, out=np.zeros_like(price))])
        usual = (values * offered).sum(axis=1, keepdims=True) / offered.sum(axis=0).clip(1)
        moves = ((values - usual) ** 2 * offered).sum(axis=(1, 2))
        apart = np.diag(_net_of_shelves(values, offered)[1])
        marked[category] = moves[0] > _EXACT * (price**2).sum() and (apart < _NEARLY * moves).any()
    if not marked.any():
        return None
    return (
        f"Prices move together across all products in {some_of(panel.catalog.categories, marked)}. "
        "Price then cancels from every choice, so its effect on the choice of a product cannot be "
        "estimated, and those elasticities come from the prior or from other categories. Add "
        "periods or stores in which one product's price moves alone."
    )


def _findings(panel: Panel) -> tuple[dict[str, str], list[str]]:
    names, trained = panel.shelves.names, panel.has_role(Role.TRAIN)
    if len(names) == 1 or not trained.any():
        return {}, []
    raw, within, net = _variation(panel, trained)
    varies = np.einsum("cff->cf", within) > _EXACT**2 * raw
    moves = varies & (np.einsum("cff->cf", net) > _EXACT * np.einsum("cff->cf", within))
    lost, weak, kept = {}, [], [0]
    for term, name in enumerate(names[1:], start=1):
        where = np.flatnonzero(moves[:, term])
        if not varies[:, term].any():
            lost[name] = (
                "it is the same for all products of an occasion, so it cannot change a choice "
                "among them. Give a consumer's traits in data.demographics."
            )
        elif not len(where):
            lost[name] = (
                "its differences between products never change, so the intercepts hold its "
                "effect. Give a product's traits in data.attributes."
            )
        else:
            fits = [_explained(net[c], term, [k for k in kept if moves[c, k]]) for c in where]
            left = np.array([share for share, _ in fits])
            copied = ", ".join(
                names[k] for k in kept if any(k in by for s, by in fits if s < _NEARLY)
            )
            if (left < _EXACT).all():
                lost[name] = f"it is collinear with {copied}. Remove one of them."
                continue
            kept.append(term)
            if (close := left < _NEARLY).any():
                weak.append(
                    f"The covariate {name} is collinear with {copied}, or nearly, in "
                    f"{close.sum():,} of the categories, such as "
                    f"'{panel.catalog.categories[where[close][0]]}'. The prior decides how they "
                    "share their effect there."
                )
    return lost, weak


def _explained(
    gram: Float[np.ndarray, "names names"], term: int, by: list[int]
) -> tuple[float, list[int]]:
    """The share of a term's variance that others leave unexplained, and those that matter."""
    size = np.sqrt(np.diag(gram)[[*by, term]])
    correlation = gram[np.ix_([*by, term], [*by, term])] / np.outer(size, size)
    weights = np.linalg.lstsq(correlation[:-1, :-1], correlation[:-1, -1])[0]
    left = 1 - weights @ correlation[:-1, -1]
    return float(left), [other for other, w in zip(by, weights, strict=True) if abs(w) > 0.01]


def _variation(
    panel: Panel, rows: Bool[np.ndarray, "purchases"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each category, the terms' sums of squares over the shelves that these purchases met.

    First as they are. Then, with cross products, within shelves, and net of intercepts too.
    """
    shelves, sizes = panel.shelves, panel.catalog.sizes
    met = np.flatnonzero(panel.visits(rows))
    count = len(shelves.names)
    raw, (within, net) = np.zeros((len(sizes), count)), np.zeros((2, len(sizes), count, count))
    for category in np.unique(shelves.category[met]):
        own = met[shelves.category[met] == category]
        cells = shelves.start[own, None] + np.arange(sizes[category])
        offered, values = shelves.available[cells].astype(float), shelves.values[:, cells]
        raw[category] = np.einsum("fsj,fsj->f", values, values)
        within[category], net[category] = _net_of_shelves(values, offered)
    return raw, within, net


def _net_of_shelves(
    values: Float[np.ndarray, "names shelves products"],
    offered: Float[np.ndarray, "shelves products"],
) -> tuple[Float[np.ndarray, "names names"], Float[np.ndarray, "names names"]]:
    """Cross products within shelves, and the same net of intercepts too."""
    share = offered / offered.sum(axis=1, keepdims=True)
    gaps = (values - (values * share).sum(axis=2, keepdims=True)) * offered
    within = np.tensordot(gaps, gaps, axes=((1, 2), (1, 2)))
    # Frisch-Waugh: take out the products' dummies, themselves centred within shelves.
    dummies, cross = np.diag(offered.sum(axis=0)) - share.T @ offered, gaps.sum(axis=1)
    return within, within - cross @ np.linalg.lstsq(dummies, cross.T, rcond=1e-12)[0]
