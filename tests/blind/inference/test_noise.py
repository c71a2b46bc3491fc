import numpy as np
import pytest
from reference import with_gaps

from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner
from nx_eep.blind.inference.inversion import Noise, ceiling_and_plateau, infer_noise
from nx_eep.blind.table.recording import record_table

N = 40
FLAT_END = np.r_[np.ones(30), np.linspace(3, 9, 10)]


def observe(variances, rows, gaps=0):
    """Independent nodes, their first two as classes, and the variance that 1 has become."""
    table = np.random.default_rng(0).normal(size=(rows, N)) * np.sqrt(variances)
    table = with_gaps(table, gaps)
    observations = record_table(read_signals(table), True, None, Runner()).observations
    unit = observations.variances.sum() / np.nanvar(table, axis=0).sum()
    return observations, np.diag(observations.variances[-2:]), unit


@pytest.mark.parametrize("rows", [200, 20_000])
def test_a_flat_end_of_the_spectrum_brackets_the_noise(rows):
    observations, between, unit = observe(FLAT_END, rows)
    ceiling, plateau = ceiling_and_plateau(observations, between)
    slack = 2 * np.sqrt(N / rows)  # Marchenko and Pastur's half width
    assert 1 - slack < plateau / unit < 1 < ceiling / unit < 1 + slack


def test_a_sloping_end_or_gaps_give_only_a_ceiling():
    for variances, gaps in (np.linspace(1, 9, N), 0), (FLAT_END, 0.1):
        observations, between, unit = observe(variances, 5000, gaps)
        ceiling, plateau = ceiling_and_plateau(observations, between)
        assert plateau is None
        assert 1 < ceiling / unit < 1.4


def test_with_few_rows_the_ceiling_is_the_mean_variance_within_classes():
    observations, between, _ = observe(FLAT_END, 2 * N)
    within = observations.variances[:-2].mean()
    assert ceiling_and_plateau(observations, between) == pytest.approx((within, within / 2))


def test_a_known_gain_tells_the_noise_from_the_common_mode():
    observations, between, unit = observe(np.linspace(1, 9, N), 5000)
    noise = infer_noise(observations, between, 1.5 * unit, np.sqrt(unit))
    mean = noise.weights @ noise.values
    assert mean == pytest.approx(0.5 * unit, rel=0.01)
    spread = np.sqrt(noise.weights @ (noise.values - mean) ** 2)
    assert spread == pytest.approx(1.5 * unit * np.sqrt(2 / 5000), rel=0.05)
    assert noise.ceiling == pytest.approx(mean + 2.33 * spread, rel=0.02)


@pytest.mark.parametrize(("gain", "agrees"), [(1.6, False), (1.7, True), (1.8, True), (1.9, False)])
def test_a_gain_must_explain_the_common_mode_within_its_sampling_error(gain, agrees):
    assert Noise.exactly(1).agrees(gain, 4, 4000) == agrees
