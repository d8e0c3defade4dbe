"""How much a new product will appeal, judged by how its category's products differ in that.

The appeal of a product is its log share, less the crowding in its nests (Berry, 1994). It is a
Gaussian process over the attributes and the price. A category has too few products to say which
attributes matter, so the variances are integrated over, and the answer has heavy tails.
"""

import numpy as np
import scipy
from jaxtyping import Float

from dyndemand.engines.threads import one_blas_thread

# The prior of the variance of the appeal: its root, and how many products that guess counts for.
_USUAL_SD, _PRIOR_PRODUCTS = 0.7, 3
_OF_AN_ATTRIBUTE = 0.5  # its weight in the Dirichlet prior of the variance's parts
_SPLITS, _SAMPLES = 300, 8000


def appeal_of(
    share: Float[np.ndarray, "products"],
    member: Float[np.ndarray, "products nests"],
    nesting: float,
) -> Float[np.ndarray, "products"]:
    """At these, a cross-nested logit has these shares."""
    of_nests = (share @ member).clip(1e-30) ** (1 - 1 / nesting)
    return nesting * (np.log(share) - np.log(member @ of_nests))


def log_odds_of(
    new: Float[np.ndarray, "draws"],
    appeal: Float[np.ndarray, "products"],
    member: Float[np.ndarray, "products+1 nests"],
    nesting: float,
) -> Float[np.ndarray, "draws"]:
    """Of the share that a product with the `new` appeal would win from the others."""
    own = np.exp(np.column_stack([np.tile(appeal, (len(new), 1)), new]) / nesting)
    odds = own * ((own @ member).clip(1e-300) ** (nesting - 1) @ member.T)
    return np.log(odds[:, -1] / odds[:, :-1].sum(axis=1))


@one_blas_thread()
def predicted(
    appeal: Float[np.ndarray, "products"],
    parts: Float[np.ndarray, "parts products+new products+new"],
    count: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "count new"]:
    """Draws for the new products. Each of the `parts` is a covariance that may explain the appeal.

    Each product's draws lie at even quantiles, and any run of them covers the whole range.
    """
    known, new = len(appeal), parts.shape[1] - len(appeal)
    own = max(1.0, _OF_AN_ATTRIBUTE * len(parts))  # half is expected to have no explanation
    splits = rng.dirichlet([*[_OF_AN_ATTRIBUTE] * len(parts), own], _SPLITS)
    parts = np.concatenate([parts, np.eye(known + new)[None]])
    freedom = known - 1 + _PRIOR_PRODUCTS
    evidence, means, roots = zip(
        *(_given(appeal, np.tensordot(split, parts, 1), freedom) for split in splits), strict=True
    )
    taken = rng.choice(_SPLITS, _SAMPLES, p=scipy.special.softmax(evidence))
    noise = rng.standard_normal((_SAMPLES, new))
    noise /= np.sqrt(rng.chisquare(freedom, (_SAMPLES, 1)) / freedom)
    samples = np.array(means)[taken] + np.einsum("sab,sb->sa", np.array(roots)[taken], noise)
    quantiles = np.quantile(samples, (np.arange(count) + 0.5) / count, axis=0)
    ranks = samples[:count].argsort(axis=0).argsort(axis=0)
    in_order = np.take_along_axis(quantiles, ranks, axis=0)[ranks.sum(axis=1).argsort()]
    golden = np.arange(count) * scipy.constants.golden % 1
    return in_order[golden.argsort().argsort()]


def _given(
    appeal: np.ndarray, covariance: np.ndarray, freedom: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log evidence, and the new products' mean and the root of their scale matrix. The mean
    of all products has a flat prior, and the size of the covariance a conjugate one."""
    known = len(appeal)
    covariance = covariance + 1e-6 * np.eye(len(covariance))
    root = np.linalg.cholesky(covariance[:known, :known])
    columns = np.column_stack([appeal, np.ones(known), covariance[:known, known:]])
    white = np.linalg.solve(root, columns)
    values, ones, cross = white[:, 0], white[:, 1], white[:, 2:]
    precision = ones @ ones
    mean = ones @ values / precision
    rest = values - mean * ones
    squares = rest @ rest + _PRIOR_PRODUCTS * _USUAL_SD**2
    evidence = -np.log(np.diag(root)).sum() - (np.log(precision) + freedom * np.log(squares)) / 2
    of_mean = 1 - ones @ cross
    left = covariance[known:, known:] - cross.T @ cross + np.outer(of_mean, of_mean) / precision
    return evidence, mean + rest @ cross, np.linalg.cholesky(left * squares / freedom)
