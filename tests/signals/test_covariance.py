import numpy as np
import pandas as pd
import pytest
from reference import class_table, with_gaps

import nx_eep

TABLE, TRUTH = class_table(12, 300, 3)
FRAME = pd.DataFrame(TABLE * np.geomspace(1e-3, 1e3, 12), columns=list("abcdefghijkl"))


def covariance_of(*arguments, **options):
    return pd.DataFrame(nx_eep.signals_from_covariance(*arguments, seed=0, **options)).cov()


@pytest.mark.parametrize("rows", [5, 13, 300])
def test_the_sample_covariance_is_exact_and_keeps_its_labels(rows):
    matrix = FRAME[:rows].cov()
    for form in matrix, matrix.iloc[::-1], matrix.to_dict():
        pd.testing.assert_frame_equal(covariance_of(form, rows), matrix, rtol=1e-6, atol=0)
    assert np.allclose(covariance_of(matrix.to_numpy(), rows, nodelist=matrix.columns), matrix)
    assert np.allclose(covariance_of(matrix, rows, nodelist="ca"), matrix.loc[[*"ca"], [*"ca"]])


def test_correlations_give_the_classes_of_the_table():
    signals = nx_eep.signals_from_covariance(np.corrcoef(TABLE.T), 300, seed=0)
    assert nx_eep.blind_eep_extraction(signals, seed=0) == TRUTH


def test_pairwise_correlations_are_mended_with_a_warning():
    matrix = pd.DataFrame(with_gaps(TABLE[:60], 0.25)).corr()
    with pytest.warns(nx_eep.EEPWarning, match="indefinite"):
        mended = covariance_of(matrix, 60)
    assert np.allclose(np.diag(mended), 1)
    assert np.abs(mended - matrix).max(axis=None) < 0.1


@pytest.mark.parametrize(
    ("matrix", "rows", "message"),
    [
        (np.ones((3, 4)), 50, "must be square"),
        (np.tril(np.ones((3, 3))) + np.eye(3, k=1) / 2, 50, "0 and 1 is not symmetric"),
        ([[1, np.nan, 0], [0.5, 1, 0], [0, 0, 1]], 50, "missing"),
        (3 - 3 * np.eye(3), 50, "no correlations"),
        (1.9 * np.eye(4) - 0.9, 50, "indefinite.*too much"),
        (np.eye(9), 5, "higher rank than 5 observations"),
        (FRAME.corr().rename(index={"a": "z"}), 50, "'z'"),
        (np.eye(3), 1, "num_samples"),
    ],
)
def test_what_is_no_covariance_is_refused(matrix, rows, message):
    with pytest.raises(ValueError, match=message):
        nx_eep.signals_from_covariance(matrix, rows)


def test_a_matrix_that_is_passed_as_signals_gets_a_warning():
    with pytest.warns(nx_eep.EEPWarning) as caught:
        nx_eep.blind_eep_extraction(FRAME.corr(), 3, seed=0)
    assert "signals_from_covariance" in str(caught[0].message)
    assert nx_eep.blind_eep_extraction(TABLE[:12], 12) == {node: node for node in range(12)}
