"""The usual ways to forecast a store's week. Each gives the median units of the later rows."""

from functools import cache

import jax
import lightgbm
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from juice import COVARIATES

SERIES = ["store", "product"]
_SMOOTHING = 0.1  # of a series' level, a week


def boosted(past: pd.DataFrame, later: pd.DataFrame) -> np.ndarray:
    """LightGBM on the log units, from all prices, the features, and sales from 3 weeks back."""
    rows = _with_prices(pd.concat([past, later], ignore_index=True))
    logs = np.log(past.pivot(index="time", columns=SERIES, values="units"))
    logs = logs.reindex(pd.date_range(rows["time"].min(), rows["time"].max(), freq="7D"))
    cell = (
        logs.index.get_indexer(rows["time"]),
        logs.columns.get_indexer(pd.MultiIndex.from_frame(rows[SERIES])),
    )
    lagged = {f"lag_{n}": logs.shift(n) for n in range(3, 9)}
    lagged |= {f"mean_{n}": logs.shift(3).rolling(n, 1).mean() for n in (10, 30)}
    x = rows.drop(columns=["time", "units", "category"]).astype(dict.fromkeys(SERIES, "category"))
    x = x.assign(**{name: each.to_numpy()[cell] for name, each in lagged.items()})
    x["relative"] = np.log(x["price"]) - x.filter(like="price_").mean(axis=1)
    data = lightgbm.Dataset(x[: len(past)], np.log(past["units"]))
    options = {"learning_rate": 0.05, "min_data_in_leaf": 200, "seed": 0, "verbose": -1}
    return np.exp(lightgbm.train(options, data, 300).predict(x[len(past) :]))


def sampled(past: pd.DataFrame, later: pd.DataFrame) -> np.ndarray:
    """A log-log regression under NUTS, pooled over the products, with a smoothed level by series.

    It works on each product's cross products, which is many times as fast as on the rows.
    """
    rows = _with_prices(pd.concat([past, later], ignore_index=True))
    product, names = rows["product"].factorize(sort=True)
    others = rows.filter(like="price_") * (product[:, None] != np.arange(len(names)))
    both = pd.concat(
        [np.log(rows["price"]), rows[COVARIATES], others, np.log(rows["units"])], axis=1
    )
    series, is_past = [rows[name] for name in SERIES], rows.index < len(past)
    means = both.where(pd.Series(is_past), axis=0).groupby(series).transform("mean")
    both = (both - means).to_numpy()
    own = [both[is_past & (product == n)] for n in range(len(names))]
    sampler = _sampler()
    sampler.run(jax.random.key(0), np.array([x.T @ x for x in own]), np.array(list(map(len, own))))
    fitted = (both[:, :-1] * np.mean(sampler.get_samples()["slope"], axis=0)[product]).sum(axis=1)
    level = (
        pd.Series(both[:, -1] - fitted)
        .groupby(series)
        .transform(lambda gap: gap.ewm(alpha=_SMOOTHING).mean())
    )
    return np.exp(means["units"] + fitted + level)[~is_past].to_numpy()


@cache
def _sampler() -> numpyro.infer.MCMC:
    def model(sums: jax.Array, count: jax.Array) -> None:
        terms = sums.shape[1] - 1
        centre = numpyro.sample("centre", dist.Normal(0, 2).expand([terms]))
        spread = numpyro.sample("spread", dist.HalfNormal(0.5).expand([terms]))
        slope = numpyro.sample("slope", dist.Normal(centre, spread).expand([len(sums), terms]))
        sd = numpyro.sample("sd", dist.HalfNormal(1).expand([len(sums)]))
        both = jax.numpy.pad(slope, [(0, 0), (0, 1)], constant_values=-1)
        squares = jax.numpy.einsum("ja,jab,jb->j", both, sums, both)
        numpyro.factor("units", -(count * jax.numpy.log(sd) + squares / sd**2 / 2).sum())

    options = {"num_warmup": 500, "num_samples": 500, "progress_bar": False, "jit_model_args": True}
    return numpyro.infer.MCMC(numpyro.infer.NUTS(model), **options)


def _with_prices(rows: pd.DataFrame) -> pd.DataFrame:
    """And the log price of every product in the same store and week."""
    prices = np.log(rows.pivot(index=["store", "time"], columns="product", values="price"))
    prices.columns = [f"price_{n}" for n in range(prices.shape[1])]
    return rows.join(prices, on=["store", "time"])
