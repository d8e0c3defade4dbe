"""A choice among columns that are taken or left, under named rules. HiGHS solves it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike

from dyndemand.errors import InputError

ALWAYS = ""  # in the place of a rule's name, for rows that no user can drop
SLACK = 1e-6  # by which a row may be exceeded. Rows are scaled so that this is nothing.

_GAP, _NODES = 0.005, 100  # where the search for a still better answer stops
_FEW_COLUMNS = 1000
_HALVINGS = 16
_INFEASIBLE = 2  # a status of SciPy's

Taken = Bool[np.ndarray, "columns"]


class ClashError(InputError):
    """No answer keeps these rules, though one would if any of them were dropped."""

    def __init__(self, rules: Sequence[str], where: str = "", columns: ArrayLike = ()) -> None:
        """`columns` are those that the clash is about."""
        self.rules, self.columns = list(rules), np.asarray(columns, int)
        if len(rules) == 1:
            text = f"The rule {rules[0]} cannot be kept{where}. Loosen it."
        else:
            text = f"These rules cannot all be kept{where}: {'; '.join(rules)}. Loosen one of them."
        super().__init__(text)


@dataclass(frozen=True, eq=False)
class Rows:
    """`matrix @ taken <= most`, with the rule that each row comes from."""

    matrix: "scipy.sparse.csr_array"
    most: Float[np.ndarray, "rows"]
    rule: Shaped[np.ndarray, "rows"]

    @classmethod
    def of(cls, rule: str | ArrayLike, matrix: ArrayLike, most: ArrayLike) -> "Rows":
        sparse = scipy.sparse.csr_array(matrix, dtype=float)
        count = sparse.shape[0]
        return cls(sparse, np.full(count, most, float), np.full(count, rule, object))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        matrix = scipy.sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.hstack([p.most for p in parts]), np.hstack([p.rule for p in parts]))

    def exactly(self) -> "Rows":
        """With the rows that make these equations."""
        return Rows.joined([self, replace(self, matrix=-self.matrix, most=-self.most)])

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(self.matrix[rows], self.most[rows], self.rule[rows])

    def among(self, columns: np.ndarray) -> "Rows":
        """If no other column is taken."""
        return replace(self, matrix=self.matrix[:, columns])

    def broken(self, taken: Taken) -> list[str]:
        return list(dict.fromkeys(self.rule[self.matrix @ taken > self.most + SLACK]))


def membership(row: np.ndarray, weight: ArrayLike = 1.0) -> "scipy.sparse.csr_array":
    """A matrix in which each column has one entry, in this row."""
    columns = np.arange(len(row))
    entries = np.broadcast_to(np.asarray(weight, float), row.shape), (row, columns)
    return scipy.sparse.csr_array(entries, shape=(row.max(initial=-1) + 1, len(row)))


def best(value: Float[np.ndarray, "columns"], rows: Rows, worth: float = 0.0) -> Taken:
    """The columns with the highest sum of values. Raises ClashError if the rules allow none.

    The answer may fall short by a small share of that sum, and of what is `worth` having anyway.
    """
    rows.matrix.eliminate_zeros()
    is_empty = np.diff(rows.matrix.indptr) == 0
    if broken := rows.take(is_empty).broken(np.zeros(len(value), bool)):
        raise ClashError(broken[:1])
    taken = np.zeros(len(value), bool)
    for columns, own in _apart(rows) if len(value) else ():
        found = _solved(value[columns], own, worth * len(columns) / len(value))
        if found is None:
            own = _clashing(own)
            narrowest = next(part for part, its in _apart(own) if _solved(0.0 * part, its) is None)
            raise ClashError(_named(own), columns=columns[narrowest])
        taken[columns] = found
    return taken


def _apart(rows: Rows) -> Iterator[tuple[np.ndarray, Rows]]:
    """The sets of columns that share no row, such as those of different categories."""
    rows = rows.take(np.diff(rows.matrix.indptr) > 0)
    count, matrix = rows.matrix.shape[0], rows.matrix
    graph = scipy.sparse.block_array([[None, matrix], [matrix.T, None]])
    parts, part = scipy.sparse.csgraph.connected_components(graph, directed=False)
    for number in range(parts):
        columns = np.flatnonzero(part[count:] == number)
        yield columns, rows.take(part[:count] == number).among(columns)


def _solved(value: np.ndarray, rows: Rows, worth: float = 0.0) -> Taken | None:
    """Of very many columns, those are tried first that the relaxed program nearly takes."""
    if len(value) > _FEW_COLUMNS:
        unit = np.abs(value).max() or 1.0
        relaxed = scipy.optimize.linprog(-value / unit, rows.matrix, rows.most, bounds=(0, 1))
        if relaxed.status == _INFEASIBLE:
            return None
        if relaxed.success:
            is_used = relaxed.x > SLACK
            order = np.lexsort((relaxed.lower.marginals, ~is_used))
            likely = np.sort(order[: max(_FEW_COLUMNS // 2, 3 * is_used.sum())])
            found = _integral(value[likely], rows.among(likely), worth)
            if found is not None:
                return np.isin(np.arange(len(value)), likely[found])
    return _integral(value, rows, worth)


def _integral(value: np.ndarray, rows: Rows, worth: float) -> Taken | None:
    """A last column that is always taken adds the worth, to which the solver's gap then refers."""
    cost = -np.append(value, worth) / (np.abs(value).max() or 1.0)
    matrix = scipy.sparse.hstack([rows.matrix, scipy.sparse.csr_array((len(rows.most), 1))])
    for limit in ({"node_limit": _NODES}, {}):
        result = scipy.optimize.milp(
            cost,
            integrality=np.ones(len(cost)),
            bounds=(np.append(0 * value, 1), 1),
            constraints=(matrix, -np.inf, rows.most),
            options={"mip_rel_gap": _GAP, **limit},
        )
        if result.x is not None:
            return result.x[:-1] > 0.5
        if result.status == _INFEASIBLE:
            break
    return None


def _clashing(rows: Rows) -> Rows:
    """Each rule is dropped in turn, and stays dropped if there is still no answer. Then so are
    halves of the rows that are left, to find the few products that the clash is about."""
    nothing = np.zeros(rows.matrix.shape[1])

    def without(dropped: np.ndarray) -> Rows:
        fewer = rows.take(~dropped)
        return fewer if _solved(nothing, fewer) is None else rows

    for rule in _named(rows):
        rows = without(rows.rule == rule)
    for _ in range(_HALVINGS):
        named, count = np.flatnonzero(rows.rule != ALWAYS), len(rows.rule)
        for half in np.array_split(named, 2):
            if len(half) and len(rows.rule) == count:
                rows = without(np.isin(range(count), half))
        if len(rows.rule) == count:
            break
    return rows


def _named(rows: Rows) -> list[str]:
    return list(dict.fromkeys(rows.rule[rows.rule != ALWAYS]))
