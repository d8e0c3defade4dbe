"""The `long` layout: a row per occasion and alternative."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.data.occasions import (
    Alternatives,
    OccasionFile,
    Occasions,
    categories_in,
    count_within,
)
from dyndemand.data.panel import Clock, Panel
from dyndemand.data.ragged import first_rows, ranks
from dyndemand.data.reading import Notes, as_names, as_split, availability
from dyndemand.data.split import Split
from dyndemand.data.table import Source, Table, as_numbers


@dataclass(frozen=True)
class Long(OccasionFile):
    """The options of `data=long`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "occasion", "product", "price", "chosen"),
        *("category", "time", "available", "split", "description"),
    )

    def load(self, seed: int) -> Panel:
        table, notes = self.table(), Notes()
        self.require_renamed(table)
        table = _with_a_choice(table, notes)
        occasion, product = _occasion_of_rows(table), table.ids("product")
        offer = ranks(occasion, product.codes)
        table.check(
            "product",
            first_rows(offer)[offer] == np.arange(len(table)),
            "An earlier row of this consumer and occasion has the same product. Keep one of the "
            "rows, or give each of a consumer's occasions its own id.",
        )
        available, chosen = availability(table), table.flags("chosen")
        values = self.shelf_values(table, available)[1]
        role = self.roles(table.take(chosen), notes)
        listed = Alternatives(occasion, product, available, chosen, values, role)
        panel = self.panel(_occasions(table, occasion), listed, notes)
        return self.split_of(table).apply(panel, seed, self.first_purchase)


def _occasion_of_rows(table: Table) -> Int[np.ndarray, "rows"]:
    consumer, label = table.ids("consumer"), table.ids("occasion")
    return ranks(consumer.codes, label.codes, categories_in(table).codes)


def _with_a_choice(table: Table, notes: Notes) -> Table:
    occasion, chosen = _occasion_of_rows(table), table.flags("chosen")
    if not chosen.any():
        table.refuse(0, "chosen", "No row is chosen. Write 1 where the product was bought.")
    choices = np.bincount(occasion, chosen)
    notes.tally(choices == 0, "Dropped occasions without a chosen product")
    notes.tally(choices > 1, "Occasions with several chosen products, each of which is one choice")
    return table.take(choices[occasion] > 0)


def _occasions(table: Table, occasion: Int[np.ndarray, "rows"]) -> Occasions:
    first = first_rows(occasion)
    consumer, label = table.ids("consumer").take(first), table.ids("occasion").take(first)
    numbers = as_numbers(label.labels.astype("str"))
    clock: Clock = "row"
    if numbers.notna().all() and numbers.is_unique:
        clock = "occasion"
        trip = ranks(numbers.to_numpy()[label.codes])
        # Decimals are ids only as text, but as times they can stay the numbers that they are.
        time = (numbers if numbers.dtype.kind == "f" else label.labels)[label.codes]
    else:
        trip, time = _by_appearance(consumer.codes, label.codes, first), label.labels[label.codes]
    if "time" in table:
        times = table.times("time")
        clock, time = "time", times[first]
        remedy = "An earlier row of this occasion has another time. Give all its rows the same."
        table.check("time", np.asarray(times == time[occasion]), remedy)
        trip = ranks(time.factorize(sort=True)[0], trip)
    return Occasions(consumer, categories_in(table).take(first), trip, time, clock)


def _by_appearance(consumer: np.ndarray, label: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Number each consumer's labels from 1, in the order of their first rows."""
    order = np.argsort(row)
    trip = pd.factorize(ranks(consumer, label)[order])[0]
    return count_within(consumer[order][first_rows(trip)])[trip][np.argsort(order)]


def read_long(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    covariates: Sequence[str] = (),
    demographics: Source | None = None,
    attributes: Source | None = None,
    categorical: Sequence[str] = (),
    split: Split | str = "time",
    first_purchase: str = "none",
    seed: int = 0,
) -> Panel:
    """Read a file or DataFrame with `consumer, occasion, product, price, chosen`.

    A product without a row is unavailable on that occasion. Without a `time` column, numeric
    occasion ids give the order, and other ids count in order of appearance. The keywords are
    those of `read_transactions`. Raises InputError on a table that cannot be used.
    """
    return Long(
        path=path,
        columns=dict(columns or {}),
        covariates=as_names(covariates),
        demographics=demographics,
        attributes=attributes,
        categorical=as_names(categorical),
        split=as_split(split),
        first_purchase=first_purchase,
    ).load(seed)
