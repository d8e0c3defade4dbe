"""Products that the data never had, set beside a market's own for the step of sales.

A new product responds to the shelf as those that it resembles do. How much it appeals to everyone
is an argument: a draw carries that level among its stages, under the name `LEVELS`.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from dyndemand.engines.sales import Cohort, Course
from dyndemand.spec.choice import Choice, Shoppers
from dyndemand.spec.form import Form
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.sales.step import Buyers
from dyndemand.spec.terms import PRICE, Shelf

LEVELS = "new_products"
_LEAST_OWN = 0.05  # the share of the variance of a taste that no attribute explains


@dataclass(frozen=True, eq=False)
class NewProducts:
    """They follow the market's products, and are on all of its shelves from the first day."""

    usual: Shelf  # at their usual prices, with an array of [new] for each value
    price: Float[np.ndarray, "new"]
    likeness: Float[np.ndarray, "new products"]  # each row sums to 1
    nest: Int[np.ndarray, "products+new memberships"]
    # For each attribute, how alike any two products are, from 0 to 1.
    similarity: Float[np.ndarray, "attributes products+new products+new"]
    compared: Bool[np.ndarray, "products"]  # those that tell what a product is like

    def __len__(self) -> int:
        return len(self.price)

    def extended(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """With the mean of the products that each new one resembles."""
        added = np.moveaxis(np.moveaxis(values, axis, -1) @ self.likeness.T, -1, axis)
        return np.concatenate([values, added], axis=axis, dtype=np.result_type(values, "f4"))

    def slopes(self, slope: np.ndarray, price: np.ndarray, power: Any) -> np.ndarray:
        """Extends the slopes in price along the last axis. All lie on one curve with this power,
        each at its product's `price`."""
        ratio = self.usual.price[:, None] / np.where(price > 0, price, 1)
        added = slope @ (self.likeness * ratio ** (power - 1)).T
        return np.concatenate([slope, added], axis=-1, dtype=slope.dtype)

    def lowest_prices(self, lowest: np.ndarray, regular: np.ndarray) -> np.ndarray:
        """Extends the prices down to which the data reach, as a share of the usual ones."""
        share = self.likeness @ (lowest / np.where(regular > 0, regular, np.inf))
        return np.append(lowest, share * self.usual.price)


@dataclass(frozen=True, eq=False)
class WiderCohort:
    """Runs a cohort that knows the new products over a course that does not."""

    cohort: Cohort
    new: NewProducts
    choice: Choice

    def run(
        self, course: Course, shelf: np.ndarray, group: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        def beside(cells: np.ndarray, new: np.ndarray) -> np.ndarray:
            known = cells[course.cell]
            added = np.broadcast_to(new[:, None], (*known.shape[:2], len(new), known.shape[3]))
            both = np.concatenate([known, added], axis=2, dtype=cells.dtype)
            return both.reshape(-1, known.shape[3])

        price = self.new.price
        own = Offered(self.choice.priced(self.new.usual, price), price, price)
        stretches, shelves, known = course.cell.shape
        cell = np.arange(stretches * shelves * (known + len(price)))
        wider = course._replace(
            offered=jax.tree.map(beside, course.offered, own),
            discount=beside(course.discount, 0 * price),
            product=cell % (known + len(price)),
            cell=cell.reshape(stretches, shelves, -1),
            trend=np.pad(course.trend, [(0, 0), (0, len(price))]),
        )
        return self.cohort.run(wider, shelf, group, weight)


def with_new_products(
    buyers: Buyers,
    new: NewProducts,
    shelf: Shelf,
    level: Float[np.ndarray, "new"],
    noise: Float[np.ndarray, "consumers new"],
) -> Buyers:
    """`shelf` has the consumers' regular prices, and `noise` is standard normal."""
    shoppers, amounts, reach = buyers.start.shoppers, buyers.amounts, buyers.reach
    regular, known = shelf.price.mean(axis=0), shelf.price.shape[1]
    taste = _tastes(shoppers.base_utility(shelf._replace(available=True | shelf.available)), new)
    wider = _without_taste(shoppers, new, regular)
    values = {
        name: np.hstack([each, np.broadcast_to(new.usual.values[name], noise.shape)])
        for name, each in shelf.values.items()
    }
    of_shelf = wider.base_utility(Shelf(values, np.ones(wider.shock.shape, dtype=bool)))
    own = taste[0] + taste[1] * noise + level - of_shelf[:, known:]
    wider = wider._replace(shock=np.hstack([shoppers.shock, own], dtype=np.float32))
    lowest = new.lowest_prices(reach.lowest_price, regular)
    return buyers._replace(
        start=buyers.start._replace(shoppers=wider),
        amounts=amounts._replace(
            least=new.extended(amounts.least),
            volume=new.extended(amounts.volume),
            sizes=jax.tree.map(new.extended, amounts.sizes),
            most_units=new.extended(amounts.most_units),
        ),
        reach=jax.tree.map(new.extended, reach)._replace(lowest_price=lowest),
    )


def _without_taste(shoppers: Shoppers, new: NewProducts, regular: np.ndarray) -> Shoppers:
    """They have never bought the new products."""
    consumers, known = shoppers.shock.shape
    form = Form(*(new.extended(np.asarray(each)) for each in shoppers.form))
    usual_price = np.append(form.usual_price[:known], new.usual.price).astype(np.float32)
    form = form._replace(usual_price=usual_price, nest=new.nest[:, 0])
    coefficient = [new.extended(each) for each in shoppers.coefficient]
    coefficient[PRICE] = new.slopes(shoppers.coefficient[PRICE], regular, form.price_power[0])

    def begun(state: np.ndarray, start: Any) -> np.ndarray:
        wider = np.array(np.broadcast_to(start, (consumers, *np.shape(start))), state.dtype)
        wider[tuple(map(slice, state.shape))] = state
        return wider

    states = [
        None if state is None else jax.tree.map(begun, state, term.start(known + len(new)))
        for term, state in zip(shoppers.choice.terms, shoppers.states, strict=True)
    ]
    shock = np.pad(shoppers.shock, [(0, 0), (0, len(new))])
    return shoppers._replace(coefficient=coefficient, states=states, shock=shock, form=form)


def _tastes(
    utility: Float[np.ndarray, "consumers products"], new: NewProducts
) -> tuple[Float[np.ndarray, "consumers new"], Float[np.ndarray, "new"]]:
    """The mean and the standard deviation of each consumer's utility of a new product.

    The covariance of the tastes for the known products is fitted as a sum over their attributes.
    That says whose taste for one brand or size carries over to another (ordinary kriging).
    """
    known, added = np.flatnonzero(new.compared), len(new.compared) + np.arange(len(new))
    utility, size = utility[:, known].astype(float), len(known)
    own = utility - utility.mean(axis=0)
    centring = np.eye(size) - 1 / size
    parts = np.concatenate([new.similarity, np.eye(len(new.nest))[None]])
    columns = centring @ parts[:, known][:, :, known] @ centring
    seen = centring @ (own.T @ own / len(own)) @ centring
    variance = scipy.optimize.nnls(columns.reshape(len(parts), -1).T, seen.ravel())[0]
    variance[-1] = max(variance[-1], _LEAST_OWN * variance.sum(), 1e-6)
    covariance = np.tensordot(variance, parts, 1)
    system = np.pad(covariance[np.ix_(known, known)], (0, 1), constant_values=1)
    system[-1, -1] = 0
    cross = np.vstack([covariance[np.ix_(known, added)], np.ones(len(new))])
    weight = np.linalg.solve(system, cross)
    left = covariance[added, added] - (weight * cross).sum(axis=0)
    return utility.mean() + own @ weight[:-1], np.sqrt(left.clip(0))
