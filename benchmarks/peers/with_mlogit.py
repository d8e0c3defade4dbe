"""R's mlogit on each category, as the paper ran it. R's start and its reading are not timed."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from by_category import race


def estimate(choices, clock):
    purchases, products = choices.price.shape
    product = np.tile(np.arange(products), purchases)
    table = {
        "consumer": choices.consumer.repeat(products),
        "purchase": np.arange(purchases).repeat(products),
        "product": product,
        "chosen": (choices.choice.repeat(products) == product).astype(int),
        "price": choices.price.ravel(),
        "inertia": choices.repeat.ravel().astype(int),
    }
    printed = subprocess.check_output(
        ["Rscript", Path(__file__).with_name("mlogit.R")],
        input=pd.DataFrame(table).to_csv(index=False),
        text=True,
    )
    cpu, wall, *estimates = map(float, printed.split())
    clock.cpu, clock.wall = clock.cpu + cpu, clock.wall + wall
    return np.array(estimates)


race(estimate)
