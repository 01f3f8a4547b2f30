"""Live mode on a campaign of 100 units a day, over five channels whose returns level off.

The day's profit is noisy, and the learner knows none of these numbers.
"""

import numpy as np

import jblotto as jb

ceiling, scale = np.array([900, 600, 300, 150, 50]), np.array([40, 25, 15, 30, 10])


def expected_profit(spend):
    return 2000 + (ceiling * (1 - np.exp(-np.array(spend) / scale))).sum()


def campaign(seed):
    noise = np.random.default_rng(seed)
    live = jb.Live(troops=100, lot_size=5, names="search,social,tv,radio,print", seed=seed)
    earned = []
    for _ in range(200):
        spend = live.ask().allocation
        earned.append(expected_profit(spend))
        live.tell(reward=earned[-1] + noise.normal(0, 40))
    return np.mean(earned), expected_profit(live.recommend())


earned, recommended = np.transpose([campaign(seed) for seed in range(8)])
even = expected_profit([20] * 5)
print(f"even {even:.0f}, learning {earned.mean():.0f}, recommended {recommended.mean():.0f}")
assert (earned > even + 50).all()
assert (recommended > even + 100).all()
