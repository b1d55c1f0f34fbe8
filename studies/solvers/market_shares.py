"""A logit model of demand with random tastes, on simulated products and consumers."""

import numpy as np

PRODUCTS, CONSUMERS, OUTSIDE_SHARE = 40, 200, 0.15
RNG = np.random.RandomState(0)
TRAITS, TASTES = RNG.normal(size=(PRODUCTS, 4)), RNG.normal(size=(4, CONSUMERS))
SHARES = (1 - OUTSIDE_SHARE) * RNG.dirichlet(np.full(PRODUCTS, 2.0))


def contraction(utilities, spread_1, spread_2, spread_3, spread_4):
    appeal = np.exp(utilities[:, None] + TRAITS * [spread_1, spread_2, spread_3, spread_4] @ TASTES)
    predicted = (appeal / (1 + appeal.sum(axis=0))).mean(axis=1)
    return utilities + np.log(SHARES / predicted)
