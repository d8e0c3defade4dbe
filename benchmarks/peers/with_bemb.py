"""BEMB on the static factor logit. Arguments: I,J,T,C and the held-out log loss to reach.

It runs in a bare training loop, and the clock stops while it is scored.
"""

import sys
import types

import numpy as np
import torch
from common import Clock, factor_scores, simulated, train_and_test

FACTORS, DRAWS = 5, 50
RATE, HALF_LIFE, BATCHES = 0.1, 400, 4  # among the fastest that we tried on 1000,10,20,10
STEPS_PER_SCORE, MOST_SECONDS = 25, 240
SAME, NEAR = 0.001, 0.005  # in log loss


def scatter_log_softmax(values, group, dim):
    """All that training needs of torch_scatter, which has no wheel. Our groups are of one size."""
    return values.unflatten(dim, (int(group[-1]) + 1, -1)).log_softmax(-1).flatten(-2)


sys.modules["torch_scatter"] = types.SimpleNamespace(scatter_logsumexp=None, scatter_max=None)
sys.modules["torch_scatter.composite"] = sys.modules[__name__]

from bemb.model import BEMBFlex  # noqa: E402
from torch_choice.data import ChoiceDataset  # noqa: E402

torch.manual_seed(0)
panel = simulated()
train, test = train_and_test(panel)
start, products = panel.catalog.start, len(panel.catalog.products)
data = ChoiceDataset(
    item_index=torch.tensor(start[train.category] + train.choice),
    user_index=torch.tensor(train.consumer).long(),
    session_index=torch.tensor(train.trip).long(),
    price_obs=-torch.tensor(panel.shelves.values[0]).float().reshape(-1, products, 1),
)
names = ("theta_user", "gamma_item", "lambda_item")
model = BEMBFlex(
    utility_formula="theta_user * gamma_item + theta_user * lambda_item * price_obs",
    obs2prior_dict=dict.fromkeys(names, False),
    coef_dim_dict=dict.fromkeys(names, FACTORS),
    num_items=products,
    num_users=len(panel.consumers),
    num_sessions=len(data.price_obs),
    num_price_obs=1,
    category_to_item={c: list(range(start[c], start[c + 1])) for c in range(len(start) - 1)},
    pred_item=True,
)
# A start near zero, like ours, in place of its standard normals.
for name, value in model.named_parameters():
    torch.nn.init.normal_(value, np.log(0.1) if "logstd" in name else 0, 0.1)

adam, clock = torch.optim.Adam(model.parameters(), RATE), Clock()
decay = torch.optim.lr_scheduler.ExponentialLR(adam, 0.5 ** (1 / HALF_LIFE))
ours, best, near = float(sys.argv[2]), {"log_loss": np.inf}, None
while best["log_loss"] > ours + SAME and clock.wall < MOST_SECONDS:
    with clock.running():
        for _ in range(STEPS_PER_SCORE):
            adam.zero_grad()
            batch = data[torch.randperm(len(data))[::BATCHES]]
            (-model.elbo(batch, num_seeds=1)).backward()
            adam.step()
            decay.step()
    with torch.no_grad():
        draws = model.sample_coefficient_dictionary(DRAWS)
    score = factor_scores(test, zip(*(draws[name].numpy() for name in names), strict=True))
    best = min(best, score, key=lambda each: each["log_loss"])
    if near is None and best["log_loss"] <= ours + NEAR:
        near = clock.wall
clock.report(best, seconds_to_come_near=near)
