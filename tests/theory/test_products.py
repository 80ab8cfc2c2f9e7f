"""The blocked and compiled products with a moment and ATC's convolution, against NumPy's plain ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from netsim.diffusion.kernels.threads import Threads
from netsim.theory import convolution, products


@settings(max_examples=25)
@given(inputs=st.integers(1, 300), outputs=st.integers(1, 300), is_complex=st.booleans(), seed=st.integers(0, 99))
def test_the_products_are_the_plain_ones_on_any_number_of_threads(inputs, outputs, is_complex, seed):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    matrix = draw(outputs, inputs) * (rng.random((outputs, inputs)) < 0.03)
    moment, change = (each + each.conj().T for each in (draw(inputs, inputs), draw(5, 5)))
    subspace = draw(inputs, 5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(products, "_COMPILED_FROM", 100)
        patch.setattr("netsim.diffusion.kernels.threads._WORTH_A_THREAD", 100)
        one, three = (
            (
                products.Congruence(sparse.csr_array(matrix))(moment, threads),
                products.restrict(moment, subspace, threads),
                products.add_within(moment, subspace, change, threads),
            )
            for threads in (Threads(1), Threads(3))
        )
    plain = (
        matrix @ moment @ matrix.conj().T,
        subspace.conj().T @ moment @ subspace,
        moment + subspace @ change @ subspace.conj().T,
    )
    for alone, shared, expected in zip(one, three, plain, strict=True):
        np.testing.assert_array_equal(alone, shared)
        np.testing.assert_allclose(alone, expected, atol=1e-9)


@pytest.mark.parametrize(("inputs", "modes"), [(3, 5), (40, 5), (40, 400)], ids=["few", "few shapes", "many shapes"])
def test_the_convolution_is_the_plain_sum(inputs, modes):
    rng, lags, rounds = np.random.default_rng(0), 90, 8
    decays = 0.9 ** np.arange(lags + rounds)[:, None] * rng.random((lags + rounds, modes))
    by_lag = np.tensordot(decays, rng.random((modes, inputs, 7)), 1)
    past = rng.random((lags, inputs))
    plain = [sum(past[-1 - age] @ by_lag[age + i] for age in range(lags)) for i in range(rounds)]
    np.testing.assert_allclose(convolution.convolution(by_lag[::-1].copy(), rounds)(past), plain, rtol=1e-12)
    assert (convolution._shapes(by_lag.reshape(len(by_lag), -1)) is None) == (modes > 64)


@pytest.mark.parametrize("rate", [0.05, 0.7, 1.0, 1.5, 20.0])
def test_the_convolution_is_exact_in_every_round_however_fast_the_responses_change(rate):
    rng, lags, rounds = np.random.default_rng(1), 60, 16
    modes = (rate * rng.uniform(0.3, 1, 30)) ** np.arange(lags + rounds)[:, None]
    by_lag = np.tensordot(modes, rng.random((30, 40, 7)), 1)
    past = rng.random((lags, 40))
    plain = [sum(past[-1 - age] @ by_lag[age + i] for age in range(lags)) for i in range(rounds)]
    np.testing.assert_allclose(convolution.convolution(by_lag[::-1].copy(), rounds)(past), plain, rtol=1e-9)
