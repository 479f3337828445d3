import numpy as np
import pytest

from rbmi.kernels import chains


def autoregressive(rho, length):
    rng = np.random.default_rng(1)
    schedule = chains.Schedule(burnin=200, bbetween=1, length=length)
    return chains.run(lambda x: rho * x + rng.normal(size=x.shape), np.zeros((32, 1)), schedule)


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_effective_share_of_an_autoregression(rho):
    r_hat, share = chains.diagnose(autoregressive(rho, 4000))
    # Summing some 30 autocorrelations of 128,000 draws errs by about √(4 · 30 / 128,000) = 3%.
    assert share == pytest.approx((1 - rho) / (1 + rho), rel=4 * 0.03)
    assert r_hat < 1.01


def test_chains_that_disagree_are_noticed():
    r_hat, share = chains.diagnose(autoregressive(0, 100) + np.arange(32)[:, None] % 2 * 2)
    assert r_hat > 1.3
    assert share < 0.1
