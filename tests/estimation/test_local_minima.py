"""The smoothing criterion can have several minima in one smoothing parameter."""

import numpy as np
import pytest

import copulakit as ck


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_high_frequency_signal_is_found_despite_an_oversmoothing_local_minimum(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(1500)
    data = {"x": x, "y": np.sin(3 * x) + 0.3 * np.sin(70 * x) + rng.normal(size=1500), "zero": 0 * x}

    def aic(options):
        return ck.fit([f"y ~ s(x, bs='cr', k=40{options})", "~ 0 + offset(zero)"], data, "normal", smoothing="aic").aic

    assert aic("") < min(aic(f", sp={sp:f}") for sp in np.logspace(-1, 8, 10)) + 0.5
