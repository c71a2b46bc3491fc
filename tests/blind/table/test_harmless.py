"""However a recording was filtered, resampled or distributed, preprocessing does it no harm."""

import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import CubicSpline
from sklearn.metrics import adjusted_rand_score

import nx_eep

pytestmark = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


def butterworth(kind, apply):
    def filtered(table, rng):
        low = rng.uniform(0.03, 0.25)
        edges = [low, 2 * low] if kind == "bandpass" else low
        return apply(signal.butter(rng.integers(2, 9), edges, kind, output="sos"), table, axis=0)

    return filtered


def stretched(interpolate):
    def resampled(table, rng):
        factor = rng.integers(2, 9)
        return interpolate(table[: len(table) // factor], factor)

    return resampled


def spline(rows, factor):
    return CubicSpline(range(len(rows)), rows)(np.arange(0, len(rows) - 1, 1 / factor))


CHANGES = {
    "low-pass, both ways": butterworth("lowpass", signal.sosfiltfilt),
    "low-pass, forward": butterworth("lowpass", signal.sosfilt),
    "band-pass": butterworth("bandpass", signal.sosfiltfilt),
    "high-pass": butterworth("highpass", signal.sosfiltfilt),
    "moving average": lambda x, rng: signal.lfilter(np.ones(rng.integers(3, 30)), 1, x, axis=0),
    "Fourier": stretched(lambda rows, k: signal.resample(rows, k * len(rows))),
    "linear": stretched(
        lambda rows, k: signal.upfirdn(signal.windows.triang(2 * k - 1), rows, k, axis=0)
    ),
    "spline": stretched(spline),
    "held": stretched(lambda rows, k: rows.repeat(k, axis=0)),
}
DISTRIBUTIONS = [
    lambda x, rng: x,
    lambda x, rng: x.round(2),
    lambda x, rng: np.exp(0.5 * x),
    lambda x, rng: rng.poisson(np.exp(2 + 0.7 * x)).astype(float),
    lambda x, rng: x + 0.01 * rng.normal(size=x.shape),
]


def scores(change, seed):
    rng = np.random.default_rng([seed, *change.encode()])
    truth = np.arange(rng.integers(15, 40)) % rng.integers(2, 5)
    factors = rng.normal(size=(rng.integers(1500, 4000), 4))
    table = 0.75 * factors[:, truth] + 0.66 * rng.normal(size=(len(factors), len(truth)))
    table = CHANGES[change](table, rng)
    table = DISTRIBUTIONS[seed % len(DISTRIBUTIONS)](table / table.std(), rng)
    fits = (
        nx_eep.BlindEEP(truth.max() + 1, preprocess=choice, random_state=0).fit(table)
        for choice in ("auto", False)
    )
    return [adjusted_rand_score(truth, each.labels_) for each in fits]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", range(len(DISTRIBUTIONS)))
def test_the_default_is_never_much_worse_than_no_preprocessing(change, seed):
    with_it, without = scores(change, seed)
    assert with_it > without - 0.1
