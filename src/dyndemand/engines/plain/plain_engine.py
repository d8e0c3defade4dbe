"""The definitions as an `Engine`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dyndemand.engines.engine import Choices, Engine, Predicted, Totals
from dyndemand.engines.plain import simulation
from dyndemand.engines.plain.lanes import Bundle, Lanes, walked
from dyndemand.panel import Role
from dyndemand.spec.choice import Coefficients, Shoppers
from dyndemand.spec.form import Form
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.rules import NESTED, ChoiceRule
from dyndemand.spec.terms import PRICE, Shelf


class PlainEngine(Engine):
    path, long_run = staticmethod(simulation.path), staticmethod(simulation.Simulated)

    def forward(self, draws: Coefficients, predicted: Predicted) -> Totals:
        count, products = draws.mean.shape[:2]
        totals = Totals(*np.zeros((3, count)), *np.zeros((5, count, products)))
        for place in range(count):
            for rows, _, own, (utility, push) in self._each(_utility, draws.draw(place)):
                (choice, role), number = self.layout.purchases[rows, 1:3].T, predicted.number[rows]
                rule = self._rule(draws.form[place, own])
                log_p = rule.log_probabilities(utility)
                p, log_chosen = np.exp(log_p), log_p[np.arange(len(rows)), choice]
                elasticity = push * rule.own_slope(p)
                expansion = push * p * (predicted.skip[rows, None] if len(predicted.skip) else 0)
                parts = p, elasticity, elasticity * p, expansion, expansion * p
                for total, values in zip(totals[3:], parts, strict=True):
                    total[place, own] += values[role != Role.HISTORY].sum(axis=0, dtype=float)
                totals.train_log_likelihood[place] += log_chosen[role == Role.TRAIN].sum(
                    dtype=float
                )
                wanted = number >= 0
                totals.hits[place] += (log_chosen == log_p.max(axis=1))[wanted].sum()
                np.logaddexp.at(predicted.log_chosen, number[wanted], log_chosen[wanted])
                at = predicted.start[number[wanted], None] + np.arange(len(own))
                predicted.probability[at] += p[wanted]
                if len(predicted.truth):
                    totals.squared_error[place] += ((p[wanted] - predicted.truth[at]) ** 2).sum()
        return totals

    def choices(self, draws: Coefficients, categories: Sequence[int]) -> Iterator[Choices]:
        for place in range(len(draws.mean)):
            for rows, category, own, found in self._each(_utility, draws.draw(place), categories):
                counted = self.layout.purchases[rows, 2] != Role.HISTORY
                probability = self._rule(draws.form[place, own]).probabilities(found[0][counted])
                yield Choices(place, category, rows[counted], probability, found[1][counted])

    def inclusive_values(self, draw: Coefficients) -> np.ndarray:
        values = np.zeros(len(self.layout.purchases))
        for rows, _, own, (utility, _) in self._each(_utility, draw):
            values[rows] = self._rule(draw.form[own]).inclusive_value(utility)
        return values

    def linear_utility(self, draw: Coefficients) -> np.ndarray:
        found = self._each(_linear, draw)
        parts = sorted(found, key=lambda part: part[0][0])
        return np.vstack([np.dstack(linear).reshape(-1, len(linear)) for *_, linear in parts])

    def last_states(
        self, draw: Coefficients, category: int, runs: np.ndarray, products: int
    ) -> list[Any]:
        start = [term.start(products) for term in self.layout.choice.terms]
        ends, found = np.append(self._lanes.purchases[1:, 5], 1), []
        for rows, _, _, states in self._each(_states, draw, [category], trimmed=False):
            found.append(jax.tree.map(lambda state, last=ends[rows] > 0: state[last], states))

        def joined(fresh: Any, *parts: np.ndarray) -> np.ndarray:
            own = (slice(None), *map(slice, np.shape(fresh)))  # a lane may be wider
            return np.concatenate([*(part[own] for part in parts), [fresh]])[runs]

        return jax.tree.map(joined, start, *found)

    def _rule(self, form: np.ndarray) -> ChoiceRule:
        return self.layout.choice.rule.given(Form.of(form))

    @cached_property
    def _lanes(self) -> Lanes:
        return Lanes.of(self.layout)

    @cached_property
    def _on_device(self) -> Lanes:
        return jax.device_put(replace(self._lanes, groups=()))

    def _each(
        self,
        measure: Callable[..., Any],
        draw: Coefficients,
        categories: Any = None,
        trimmed: bool = True,
    ) -> Iterator[tuple[np.ndarray, int, np.ndarray, Any]]:
        """Stretches of one category's purchases: rows, category, products and what is measured."""
        draw = jax.device_put(Coefficients(*map(np.float32, draw)))
        stacks = jax.tree.map(lambda stack: stack[0], self._lanes.groups)
        for bundle in (Bundle(*each) for stack in stacks for each in zip(*stack, strict=True)):
            present = np.unique(bundle.category[bundle.category >= 0])
            wanted = present if categories is None else np.intersect1d(present, categories)
            found = (
                jax.device_get(_measured(measure, self._on_device, bundle, draw))
                if len(wanted)
                else ()
            )
            for category in wanted:
                lane, step = np.nonzero(
                    (bundle.row >= 0).T & (bundle.category == category)[:, None]
                )
                own = bundle.product[lane[0]][bundle.product[lane[0]] >= 0]
                at = (step * len(bundle.category) + lane, *[slice(len(own))] * trimmed)
                yield (
                    bundle.row[step, lane],
                    category,
                    own,
                    jax.tree.map(lambda a, at=at: a[at], found),
                )


@partial(jax.jit, static_argnums=0)
def _measured(measure: Callable[..., Any], lanes: Lanes, bundle: Bundle, draw: Coefficients) -> Any:
    loading = jnp.tile(draw.loading[bundle.product], (len(bundle.row), 1, 1, 1))
    return measure(*walked(lanes, bundle, draw), loading)


def _utility(shoppers: Shoppers, shelf: Shelf, *_: Any) -> Any:
    return shoppers.utility(shelf), shoppers.price_slope(shelf) * shelf.price * shelf.available


def _linear(shoppers: Shoppers, shelf: Shelf, _: Any, loading: Any) -> Any:
    x = jnp.stack(jnp.broadcast_arrays(*shoppers.values(shelf)), axis=2)
    if isinstance(shoppers.choice.terms[PRICE], CurvedPrice):
        x = x.at[:, :, PRICE].multiply(shoppers.coefficient[PRICE])
    utility = shoppers.utility(shelf)
    if shoppers.choice.rule == NESTED:
        utility = shoppers.rule.as_logit(utility)
    return [*jnp.einsum("njf,njfk->knj", x, loading, precision="highest"), utility]


def _states(_: Shoppers, __: Shelf, after: Any, ___: Any) -> Any:
    return after
