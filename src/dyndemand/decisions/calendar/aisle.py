"""One category's part of the search: its deals, and how they are improved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from dyndemand.decisions.calendar.columns import Columns
from dyndemand.decisions.calendar.effects import Bench, Effects
from dyndemand.decisions.calendar.exchange import Draft, improve
from dyndemand.decisions.calendar.interplay import interplay
from dyndemand.decisions.calendar.menu import Deal, Menu
from dyndemand.decisions.program import Rows, Taken
from dyndemand.economics.forecast.screening import Measure

_POLISHES, _MOST_MOVES = 2, 47  # with the calendar itself, three passes of the step

Move = tuple[int, int | None]  # a column that goes, and any that takes its place


@dataclass(frozen=True, eq=False)
class Aisle:
    menu: Menu
    effects: Effects
    columns: Columns  # to choose from
    fixed: Columns
    interplay: Float[np.ndarray, "lines lines gaps"]
    objective: Measure

    @classmethod
    def of(cls, place: int, bench: Bench) -> "Aisle":
        """A deal that loses by itself is no candidate, unless it might hold up a floor."""
        menu, effects, aim = bench.menu, Effects.of(bench), bench.menu.rules.aim
        objective = Measure[aim.objective.upper()]
        columns = Columns.of_options(place, menu, effects)
        helps = [objective, *(Measure[floor.measure.upper()] for floor in aim.floors)]
        columns = columns.take(columns.value[:, helps].max(axis=1) > 0)
        wanted = np.isin(range(len(effects.options)), columns.option)
        pairs = interplay(bench, effects, objective, wanted)
        return cls(menu, effects, columns, Columns.of_fixed(place, bench), pairs, objective)

    def deals(self, taken: Taken) -> list[Deal]:
        """In order of their weeks."""
        chosen = zip(self.columns.option[taken], self.columns.first[taken].tolist(), strict=True)
        deals = [Deal(self.effects.options[option], week) for option, week in chosen]
        return sorted(deals, key=lambda deal: (deal.week, deal.option.line))

    def draft(self, rows: Rows, taken: Taken) -> Draft:
        """`rows` have the room that the other categories and the fixed deals leave."""
        columns = replace(self.columns, line=self.columns.line - self.menu.market.products.start)
        return Draft(columns, columns.worth(self.objective), self.interplay, rows, taken)

    def exchanged(self, rows: Rows, taken: Taken) -> Draft:
        draft, market = self.draft(rows, taken), self.menu.market
        improve(draft, self.columns, np.random.default_rng([market.fitted.seed, market.category]))
        return draft

    def polished(self, bench: Bench, rows: Rows, taken: Taken) -> Taken:
        """The closest calls are run through the full step, together with all other deals."""
        for _ in range(_POLISHES):
            moves = self._close_calls(self.draft(rows, taken))
            calendars = [taken, *(_moved(taken, move) for move in moves)]
            totals = self._worth(bench, calendars)
            better = [n for n in np.argsort(-totals, kind="stable") if totals[n] > totals[0]]
            if not better:
                break
            together = self._apart(rows, taken, [moves[n - 1] for n in better])
            total = self._worth(bench, [together])[0]
            taken = together if total > totals[better[0]] else calendars[better[0]]
        return taken

    def _worth(self, bench: Bench, calendars: list[Taken]) -> Float[np.ndarray, "calendars"]:
        totals = bench.totals([self.deals(each) for each in calendars])
        return (totals - calendars @ self.columns.at_risk)[:, self.objective]

    def _close_calls(self, draft: Draft) -> list[Move]:
        found = sorted(self._moves(draft), key=lambda each: -each[0])
        return [move for _, move in found[:_MOST_MOVES]]

    def _moves(self, draft: Draft) -> Iterator[tuple[float, Move]]:
        """Each deal may go, or give way to the best other option of its line or of another."""
        for column in np.flatnonzero(draft.taken).tolist():
            draft.remove(column)
            gain, fits = draft.gains() - draft.gain(column), draft.fitting()
            if draft.keeps_the_rules:
                yield -draft.gain(column), (column, None)
            is_same_line = self.columns.line == self.columns.line[column]
            fits &= self.columns.option != self.columns.option[column]
            for among in map(np.flatnonzero, (fits & is_same_line, fits & ~is_same_line)):
                if len(among):
                    other = int(among[gain[among].argmax()])
                    yield gain[other], (column, other)
            draft.add(column)

    def _apart(self, rows: Rows, taken: Taken, moves: list[Move]) -> Taken:
        """With as many of the moves as touch different weeks and lines, and keep the rules."""
        columns, weeks, lines = self.columns, set[int](), set[int]()
        for move in moves:
            own = [column for column in move if column is not None]
            touched = {w for c in own for w in range(columns.first[c], columns.last[c] + 1)}
            if touched & weeks or set(columns.line[own]) & lines:
                continue
            if not rows.broken(moved := _moved(taken, move)):
                taken, weeks, lines = moved, weeks | touched, lines | set(columns.line[own])
        return taken


def _moved(taken: Taken, move: Move) -> Taken:
    (out, into), moved = move, taken.copy()
    moved[out] = False
    if into is not None:
        moved[into] = True
    return moved
