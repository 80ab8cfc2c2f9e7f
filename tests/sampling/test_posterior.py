import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.sampling import posterior_design


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_against_every_set_and_every_pattern_of_gaps(seed, size, has_gaps):
    rng = np.random.default_rng(seed)
    basis, variance = np.linalg.qr(rng.normal(size=(8, 5)))[0], rng.uniform(0.5, 5, 5)
    noise, reporting = rng.uniform(0.05, 1, 8), rng.uniform(0.2 if has_gaps else 1, 1, 8)

    def expected_variance(nodes):
        total = 0
        for seen in map(np.array, itertools.product([False, True], repeat=size)):
            rows, chance = basis[nodes[seen]], np.where(seen, reporting[nodes], 1 - reporting[nodes]).prod()
            total += chance * np.linalg.inv(np.diag(1 / variance) + (rows.T / noise[nodes[seen]]) @ rows).trace()
        return total

    best = min(expected_variance(np.array(nodes)) for nodes in itertools.combinations(range(8), size))
    greedy, polished = (
        posterior_design(basis, variance, size, noise, reporting, polish=flag) for flag in (False, True)
    )
    assert expected_variance(polished) <= min(1.01 * expected_variance(greedy), (1.08 if size > 1 else 1 + 1e-9) * best)
