"""The chance of buying in each category, on the trips of new files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.inference.incidence.applying import applied
from dyndemand.inference.incidence.trips import DAY, Trips
from dyndemand.inference.incidence.visits import Explainer
from dyndemand.models.stages import IncidenceStage
from dyndemand.models.stages.incidence import Incidence
from dyndemand.panel import Catalog, Panel, Role, Shelves
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import order_by
from dyndemand.panel.shopping import NO_PURCHASE, Shopping, TripList
from dyndemand.posterior import incidence_tables
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import merge_from, typed_like
from dyndemand.posterior.new_data.transfer import TransferredModel

_WAYS = ("backward", "forward")


def predict_incidence(source: FittedModel, new: Panel) -> pd.DataFrame:
    """From the new panel's first trip on, its data replace the fitted ones."""
    stage, old = incidence_tables.incidence_of(source), source.panel
    require(
        stage.basis and stage.history,
        "This model was saved without its trips, which new ones carry on from. Fit it again.",
    )
    assert stage.basis
    assert stage.history
    require(new.shopping, "The new data have no trips. Read them with dd.read_transactions().")
    assert new.shopping
    require(
        is_dated(new.purchases.time) == is_dated(old.purchases.time),
        "Times are dates in one and numbers in the other of the fitted and the new data. Use one "
        "kind in both.",
    )
    require(
        new.purchases.units is not None or not stage.pantries,
        "This model follows the stock at home, so the new purchases need a quantity column.",
    )
    first = days_of(new.shopping.trips.time).min()
    merged, shift = merge_from(old, new, first)
    assert merged.given
    assert merged.given.shopping
    past, stores = (
        stage.history.take(days_of(stage.history.time) < first),
        stage.history.store.max(),
    )
    later = _with_visitors(merged.given, merged.new.consumers)
    prices = _Continued(merged.old, merged.given, later, stores + 1)
    listed = _joined(past, later, shift, stores + 1)
    panel = merged.new.with_roles(np.where(merged.evidence, Role.TRAIN, Role.HISTORY))
    panel = replace(panel, shopping=Shopping(panel.catalog, prices, listed, new.shopping.complete))
    trips = Trips.of(panel, source.seed, float(stage.basis.unit))
    trips = replace(trips, held_out=(trips.listed.store > stores) & ~trips.to_come)
    fitted = replace(TransferredModel.to(merged, source), panel=panel)
    found = applied(explainer_of(fitted, stage, trips), stage.coefficients)[0]
    table = incidence_tables.predictions(found, panel)
    return table.assign(new_consumer=~table["consumer"].isin(panel.consumers[merged.trained]))


def explainer_of(fitted: FittedModel, incidence: Incidence, trips: Trips) -> Explainer:
    """For other trips than those of the fit. Their shelves get no demand shock."""
    assert incidence.basis
    stage = next(each for each in fitted.model.stages if isinstance(each, IncidenceStage))
    given = fitted.model, fitted.panel, fitted.design, posterior_mean(fitted), trips
    has_factors = "theta_1" in incidence.terms
    return Explainer(stage, *given, None, incidence.knots, incidence.basis, has_factors)


def _with_visitors(new: Panel, consumers: pd.Index) -> TripList:
    """All new trips of these consumers, also of those who bought nothing in the new files."""
    assert new.shopping
    parts = [(new.consumers, new.shopping.trips), *filter(None, [new.shopping.visitors])]
    lists = [replace(own, consumer=locate(ids, consumers)[own.consumer]) for ids, own in parts]
    numbers = [(own.consumer, own.trip, own.store, own.moment) for own in lists]
    consumer, trip, store, moment = map(np.concatenate, zip(*numbers, strict=True))
    time = lists[0].time.append([own.time for own in lists[1:]])
    return TripList(consumer, trip, store, moment, time).take(consumer >= 0)


def _joined(past: TripList, later: TripList, shift: int, stores: int) -> TripList:
    """The new trips follow the others in their numbers, and their stores are others too."""
    time = typed_like(later.time, past.time).append(later.time)
    joined = TripList(
        consumer=np.append(past.consumer, later.consumer),
        trip=np.append(
            past.trip, np.where(later.trip == NO_PURCHASE, NO_PURCHASE, later.trip + shift)
        ),
        store=np.append(past.store, later.store + stores),
        moment=days_of(time) * (DAY if is_dated(time) else 1),
        time=time,
    )
    return joined.take(order_by(joined.consumer))


@dataclass(frozen=True, eq=False)
class _Continued:
    """The new panel's prices, and before them the fitted shelves.

    A fitted trip meets the shelf of its store's latest purchase. That is its own if it had one, and
    of the others little more counts than whether anything was on offer.
    """

    old: Panel  # with the joint catalog
    new: Panel  # under its own ids
    trips: TripList  # the new ones
    stores: int  # that come before the new ones

    def met(
        self, catalog: Catalog, category: int, trips: TripList
    ) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        names, size, is_new = (
            self.old.shelves.names,
            catalog.sizes[category],
            trips.store >= self.stores,
        )
        values, available, earlier = self._fitted(category, trips.take(~is_new), size)
        later = np.zeros(is_new.sum(), int)
        own = locate(catalog.categories[[category]], self.new.catalog.categories)[0]
        if own >= 0:
            shelves, later = self._new(own, trips.take(is_new))
            ids = self.new.catalog.frame()[slice(*self.new.catalog.start[own : own + 2])]
            place = find_products(catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
            both = np.zeros((len(names) + 1, len(shelves.store), size))
            rows = [*(shelves.by_name[name] for name in names), shelves.available]
            both[:, :, place - catalog.start[category]] = np.reshape(
                rows, (len(rows), -1, len(place))
            )
            later = later + len(available)
            values, available = np.hstack([values, both[:-1]]), np.vstack([available, both[-1] > 0])
        shelf, count = np.zeros(len(trips), int), len(available)
        shelf[~is_new], shelf[is_new] = earlier, later
        start, values = size * np.arange(count + 1), values.reshape(len(names), -1)
        where = np.full(count, category), np.zeros(count, int)
        return Shelves(*where, start, available.ravel(), names, values), shelf

    def arrays(self) -> Iterator[np.ndarray]:
        return iter(())

    def _fitted(self, category: int, trips: TripList, size: int) -> tuple[np.ndarray, ...]:
        """Values and availability by shelf and product, and each trip's shelf. Shelf 0 is empty."""
        old = self.old
        bought = old.purchases.take(old.purchases.category == category)
        seen = {"day": days_of(bought.time), "store": old.shelves.store[bought.shelf].astype(int)}
        wanted = pd.DataFrame({"day": days_of(trips.time), "store": trips.store.astype(int)})
        wanted = wanted.reset_index().sort_values("day")
        offers = pd.DataFrame(seen).assign(shelf=bought.shelf).sort_values("day")
        found = (pd.merge_asof(wanted, offers, "day", by="store", direction=way) for way in _WAYS)
        shelf = pd.Series.fillna(*(each.set_index("index")["shelf"] for each in found)).sort_index()
        met, place = np.unique(np.append(-1, shelf.fillna(-1)).astype(int), return_inverse=True)
        cells = (old.shelves.start[met, None] + np.arange(size)) * (met >= 0)[:, None]
        return (
            old.shelves.values[:, cells],
            old.shelves.available[cells] & (met >= 0)[:, None],
            place[1:],
        )

    def _new(self, category: int, trips: TripList) -> tuple[Shelves, np.ndarray]:
        """In the new panel's own terms. The trips that are still to come are its last."""
        assert self.new.shopping
        own = self.trips
        order = np.argsort(days := days_of(own.time))
        row = order[np.searchsorted(days[order], days_of(trips.time)).clip(max=len(own) - 1)]
        consumer = locate(self.old.consumers, self.new.consumers)[trips.consumer]
        listed = TripList(
            consumer, trips.trip, trips.store - self.stores, own.moment[row], trips.time
        )
        return self.new.shopping.shelves(category, listed)
