"""What two deals do to each other: those of two lines in one week, and of one line in two."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.decisions.calendar.effects import Bench, Effects, first_weeks
from dyndemand.decisions.calendar.menu import Deal
from dyndemand.economics.forecast.screening import Measure

_GAPS = 1, 2, 4  # weeks between two deals of a line, at which they are run together
_MOST_LINES = 24  # of a category. Its other lines get the median of these.


def interplay(
    bench: Bench, effects: Effects, measure: Measure, wanted: Bool[np.ndarray, "options"]
) -> Float[np.ndarray, "lines lines gaps"]:
    """What a week of each adds beyond their own effects, for a unit of both their lifts. It is
    measured with each line's best option, and has faded when the weeks of payback are over."""
    rules, lines = bench.menu.rules, len(bench.menu.line)
    gaps, best = np.arange(rules.payback_weeks + 2), _best_deals(bench, effects, measure, wanted)
    measured = [gap for gap in _GAPS if gap < min(gaps[-1], rules.weeks)]
    pairs = [(a, b) for a, b in combinations(best, 2) if a.week == b.week]
    pairs += [(a, a._replace(week=a.week + gap)) for a in best for gap in measured]
    pairs = [(a, b) for a, b in pairs if b.week < rules.weeks]
    one, other = (np.array([pair[n].option.line for pair in pairs], int) for n in range(2))
    gap = np.array([b.week - a.week for a, b in pairs], int)
    beyond = _beyond_their_own(bench, pairs, measure)
    usual = [np.median(beyond[gap == each]) if each in gap else 0.0 for each in gaps]
    found, is_same = np.zeros((lines, lines, len(gaps))), np.eye(lines, dtype=bool)
    found[~is_same, 0], found[is_same, 1:] = usual[0], usual[1:]
    found[one, other, gap] = found[other, one, gap] = beyond
    known = [0, *measured, gaps[-1]]
    found[is_same] = [np.interp(gaps, known, own[known]) for own in found[is_same]]
    return found


def _best_deals(bench: Bench, effects: Effects, measure: Measure, wanted: np.ndarray) -> list[Deal]:
    """Of the most promising lines, for one week each."""
    first, best = first_weeks(bench), dict[int, Deal]()
    worth = np.where(effects.possible, effects.alone[..., measure], -np.inf).max(axis=1)
    for place in np.argsort(-worth, kind="stable"):
        option = effects.options[place]
        if wanted[place] and len(best) < _MOST_LINES:
            best.setdefault(option.line, Deal(option._replace(length=1), first[option.line]))
    return list(best.values())


def _beyond_their_own(
    bench: Bench, pairs: Sequence[tuple[Deal, Deal]], measure: Measure
) -> Float[np.ndarray, "pairs"]:
    menu, singles = bench.menu, list(dict.fromkeys(deal for pair in pairs for deal in pair))
    weeks = max((deal.week for deal in singles), default=0) + 1 + menu.rules.payback_weeks
    plans = map(menu.changes, [*([deal] for deal in singles), *pairs])
    changes = [sold - bench.nothing[:, : sold.shape[1]] for sold in bench.sold(plans, weeks)]
    alone, lift = {}, {}
    for deal, change in zip(singles, changes, strict=False):
        alone[deal] = change[measure].sum()
        lift[deal] = change[Measure.UNITS][deal.week, menu.members(deal.option.line)].sum()
    found = np.zeros(len(pairs))
    for n, ((a, b), change) in enumerate(zip(pairs, changes[len(singles) :], strict=True)):
        if lift[a] * lift[b] > 0:
            found[n] = (change[measure].sum() - alone[a] - alone[b]) / (lift[a] * lift[b])
    return found
