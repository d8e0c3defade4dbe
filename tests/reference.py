"""Slow, obvious float64 versions of what the kernels compute, and hard panels to try them on."""

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.spec.beliefs import SiblingBelief, TasteBelief, TasteCertainty
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.habit import INERTIA, LastChoice, LastChoiceNow, LastChoiceThen, OlderChoice
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.taste import EverBought, FirstChoice, ShareOfTrips, TimesBought
from dyndemand.spec.terms import Intercept, Price, ShelfValue, shelf_terms

ALL_TERMS = (
    *shelf_terms(("promo",)),
    INERTIA,
    OlderChoice("lag_2", "inertia"),
    OlderChoice("lag_3", "lag_2"),
    OlderChoice("stock", "lag_3", smoothed=True),
    LastChoiceNow("now", "promo"),
    LastChoiceThen("then", "promo"),
    *(term(term.__name__) for term in (TimesBought, EverBought, ShareOfTrips, FirstChoice)),
)
FORM_TERMS = (
    *(Intercept("intercept"), CurvedPrice("price"), ShelfValue("promo"), INERTIA),
    *(TasteBelief("belief"), TasteCertainty("certainty")),
    *(SiblingBelief(part, part) for part in ("lasting", "wandering")),
)


def ragged_panel(seed=0, sizes=(1, 2, 7, 16, 17, 40), consumers=6, trips=7):
    """Unequal categories and histories, gaps on shelves, two products on a trip, every role."""
    rng = np.random.default_rng(seed)
    sizes = np.array(sizes)
    shelf_category = np.repeat(np.arange(len(sizes)), 4)
    start = np.concatenate([[0], np.cumsum(sizes[shelf_category])])
    available = rng.random(start[-1]) < 0.7
    available[start[:-1]] = True
    values = np.stack([rng.uniform(1, 3, start[-1]), rng.normal(size=start[-1])])
    values = values.astype(np.float32).astype(float) * available
    rows = []
    for consumer, category, trip in np.ndindex(consumers, len(sizes), trips):
        if rng.random() < 0.3 + 0.5 * consumer / consumers:
            shelf = 4 * category + rng.integers(4)
            offered = np.flatnonzero(available[start[shelf] : start[shelf + 1]])
            offered = offered[np.argsort(offered % 8)][:4]  # few, so that choices repeat
            for choice in np.unique(rng.choice(offered, 1 + (rng.random() < 0.3))):
                role = rng.choice(list(Role), p=[0.7, 0.2, 0.1])
                rows.append((consumer, category, trip, shelf, choice, role))
    columns = np.array(rows).T
    return Panel(
        pd.Index(range(consumers)),
        Catalog(
            pd.Index(range(len(sizes))),
            pd.Index(np.concatenate([np.arange(size) for size in sizes])),
            np.concatenate([[0], np.cumsum(sizes)]),
        ),
        Shelves(shelf_category, 0 * shelf_category, start, available, ("price", "promo"), values),
        Purchases(*columns, time=pd.Index(columns[2])),
    )


def random_coefficients(panel, terms, factors=3, scale=0.5, seed=1):
    rng = np.random.default_rng(seed)
    shape = (len(panel.catalog.products), len(terms))
    drawn = (
        rng.normal(size=(len(panel.consumers), factors)),
        rng.normal(0, scale, shape),
        rng.normal(0, scale, (*shape, factors)),
        rng.uniform(0.3, 0.9, len(panel.catalog.categories)),
    )
    form = np.tile(Form(), (shape[0], 1))
    return Coefficients(*(array.astype(np.float32) for array in (*drawn, form)))


def random_form(panel, seed=2):
    rng, category = np.random.default_rng(seed), panel.catalog.category_of_product
    power, nesting, lasting, wandering, fading = rng.uniform(0.2, 0.9, (5, category[-1] + 1))[
        :, category
    ]
    usual, nest = rng.uniform(1, 3, len(category)), np.arange(len(category)) % 4 - 1
    form = Form(usual, power, nest, nesting, lasting, wandering, fading, 0 * usual + 1)
    return np.float32(np.column_stack(form))


def design_of(panel, terms, row, decay):
    """One purchase's x[product, term], and which products were available."""
    p, shelves = panel.purchases, panel.shelves
    size = panel.catalog.sizes[p.category[row]]
    cells = shelves.start[p.shelf[row]] + np.arange(size)
    earlier = (p.consumer == p.consumer[row]) & (p.category == p.category[row])
    earlier &= p.trip < p.trip[row]
    trips = np.unique(p.trip[earlier])
    bought = np.zeros((len(trips) + 4, size))  # latest first, then trips that were not seen
    then = np.zeros((len(shelves.names), size))
    for other in np.flatnonzero(earlier):
        age = np.sum(trips > p.trip[other])
        bought[age, p.choice[other]] = 1
        if age == 0:
            then[:, p.choice[other]] = shelves.values[:, panel.chosen_cell[other]]
    times, x, lag = bought.sum(axis=0), [], 0
    first = bought[len(trips) - 1].copy()
    bought[len(trips) :] = first
    for term in terms:
        lag = lag + 1 if isinstance(term, OlderChoice) else 0
        weights = (1 - decay) * decay ** np.arange(len(bought) - lag)
        stock = weights @ bought[lag:] + (1 - weights.sum()) * first
        column = shelves.names.index(term.unit_of or "price")
        x.append(
            {
                Intercept: np.ones(size),
                Price: shelves.values[0, cells],
                ShelfValue: shelves.values[column, cells],
                LastChoice: bought[0],
                OlderChoice: stock if getattr(term, "smoothed", False) else bought[lag],
                LastChoiceNow: bought[0] * shelves.values[column, cells],
                LastChoiceThen: then[column],
                TimesBought: np.log1p(times),
                EverBought: times > 0,
                ShareOfTrips: times / max(len(trips), 1),
                FirstChoice: first,
            }[type(term)]
        )
    return np.array(x, dtype=float).T, shelves.available[cells]


def each_purchase(panel, terms, coefficients, rows):
    """Yield row, products, x, the consumer's coefficients and the log probabilities."""
    theta, mean, loading, decay, _ = (np.asarray(array, float) for array in coefficients)
    for row in np.flatnonzero(rows):
        category = panel.purchases.category[row]
        products = np.arange(*panel.catalog.start[category : category + 2])
        x, available = design_of(panel, terms, row, decay[category])
        own = mean[products] + loading[products] @ theta[panel.purchases.consumer[row]]
        utility = np.where(available, (own * x).sum(axis=1), -np.inf)
        yield row, products, x, own, log_softmax(utility)


def value_and_gradient(panel, terms, coefficients):
    theta, _, loading, decay, _ = (np.asarray(array, float) for array in coefficients)
    value, gradient = 0.0, Coefficients(*(np.zeros(np.shape(array)) for array in coefficients))
    trained = panel.has_role(Role.TRAIN)
    for row, products, x, own, log_p in each_purchase(panel, terms, coefficients, trained):
        bought = panel.purchases
        consumer, category, choice = bought.consumer[row], bought.category[row], bought.choice[row]
        value += log_p[choice]
        residual = (np.arange(len(products)) == choice) - np.exp(log_p)
        by_own = residual[:, None] * x
        gradient.mean[products] += by_own
        gradient.loading[products] += by_own[:, :, None] * theta[consumer]
        gradient.theta[consumer] += np.einsum("jf,jfk->k", by_own, loading[products])
        up, down = (design_of(panel, terms, row, decay[category] + h)[0] for h in (1e-6, -1e-6))
        gradient.decay[category] += residual @ (own * (up - down) / 2e-6).sum(axis=1)
    return value, gradient


def as_tables(panel):
    bought, product = panel.purchases, panel.catalog.frame()
    purchases = product.iloc[panel.chosen_product].assign(
        consumer=panel.consumers[bought.consumer], time=bought.time
    )
    time = 1 + np.arange(panel.shelves.start[-1]) // len(product)
    prices = product.iloc[panel.product_of_cell].assign(time=time, price=panel.shelves.values[0])
    return purchases, prices
