"""Run these with the package installed: they find its families by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
import copulakit.testing


@pytest.mark.parametrize("name", ["birnbaum_saunders", "khoudraji_clayton", "transposed", "softplus"])
def test_each_family_has_the_properties_of_its_kind(name):
    copulakit.testing.check(name, examples=10)


def test_the_margin_is_scipys_fatigue_life():
    y, margin, peer = [0.01, 1, 5, 300], ck.margin("BS"), stats.fatiguelife(0.5, scale=2)
    assert_allclose(margin.logpdf(y, mu=2, sigma=0.5), peer.logpdf(y), rtol=1e-12)
    assert_allclose(margin.sf(y, mu=2, sigma=0.5), peer.sf(y), rtol=1e-10)


def test_the_rotation_exchanges_the_responses():
    plain, swapped = ck.copula("khoudraji_clayton"), ck.copula("khoudraji_clayton_transposed")
    assert_allclose(swapped.cdf(0.2, 0.7, psi=0.5, theta=4), plain.cdf(0.7, 0.2, psi=0.5, theta=4))
    assert abs(swapped.cdf(0.2, 0.7, psi=0.5, theta=4) - plain.cdf(0.2, 0.7, psi=0.5, theta=4)) > 0.01


def test_a_fit_with_all_four_recovers_the_coefficients():
    x = np.linspace(-1, 1, 3000)
    families = {"margins": ("birnbaum_saunders", "normal"), "copula": "khoudraji_clayton_transposed"}
    truth = {"mu1": np.logaddexp(0, 1 + 2 * x), "mu2": 3, "sigma1": 0.4, "sigma2": 2, "psi": 0.6, "theta": 4}
    data = ck.simulate(truth, **families, rng=1).assign(x=x)

    fit = ck.fit(["y1 ~ x", "y2 ~ 1"], data, **families, links={"mu1": "softplus"})

    expected = [1, 2, 3, np.log(0.4), np.log(2), np.log(0.6 / 0.4), np.log(4)]
    assert fit.converged
    assert (abs(fit.coefficients["estimate"] - expected) < 3.5 * fit.coefficients["std_error"]).all()
