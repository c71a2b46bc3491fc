"""A result that explains itself: the summary, signs and memberships."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import class_table, clear_case

import nx_eep
from nx_eep._search import budget


def fit(table, count=3):
    return nx_eep.BlindEEP(count, random_state=0).fit(table)


def questionnaire(rows=600):
    """Item 0 follows its scale best; items 3, 4 and 8 are worded in reverse."""
    rng = np.random.default_rng(0)
    scales = rng.normal(size=(rows, 3))
    items = scales[:, np.arange(15) % 3] + np.r_[0.1, [0.8] * 14] * rng.normal(size=(rows, 15))
    signs = np.where(np.isin(np.arange(15), [3, 4, 8]), -1, 1)
    return items * signs + np.arange(15), scales, signs


def test_reversed_nodes_are_reflected_and_reflected_back():
    table, scales, signs = questionnaire()
    model = fit(table)
    assert list(model.signs_.values()) == signs.tolist()
    turned = table.mean(axis=0) + signs * (table - table.mean(axis=0))
    means = model.transform(table)
    assert np.allclose(means, turned.reshape(-1, 5, 3).mean(axis=1))
    assert np.allclose(model.transform(table[:2]), means[:2])  # about the fitted mean
    assert np.corrcoef(means[:, 0], scales[:, 0])[0, 1] > 0.9
    restored = model.inverse_transform(means)
    assert min(np.corrcoef(restored[:, v], table[:, v])[0, 1] for v in range(15)) > 0.7
    assert np.allclose(model.transform(restored), means)


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@pytest.mark.parametrize("streamed", [False, True])
def test_gap_codes_stay_out_of_the_class_means(streamed, monkeypatch):
    table = questionnaire(1200)[0]
    table[::7, 3] = np.nan
    coded, model = np.nan_to_num(table, nan=-999), nx_eep.BlindEEP(3, random_state=0)
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 300 * 15)
    for batch in np.split(coded, 6) if streamed else ():
        model.partial_fit(batch)
    model = model if streamed else model.fit(coded)
    assert np.allclose(model.transform(coded), fit(table).transform(table))


@pytest.mark.parametrize(
    ("table", "count"), [(questionnaire()[0], 3), (clear_case()[1], 3), (clear_case()[1], 60)]
)
def test_memberships_are_shares_that_hold_the_confidence(table, count):
    model = fit(table[:, ::-1], count)
    shares = np.array(list(model.memberships_.values()))
    assert np.allclose(shares.sum(axis=1), 1)
    assert np.array_equal(shares.argmax(axis=1), model.labels_)
    assert shares.max(axis=1).tolist() == list(model.confidence_.values())


def test_the_summary_says_what_a_person_must_report():
    frame = pd.DataFrame(questionnaire()[0].cumsum(axis=0)).add_prefix("item ").assign(dead=1.0)
    with pytest.warns(nx_eep.EEPWarning, match="constant"):
        model = fit(frame, None)
    text = model.summary()
    lines = text.splitlines()
    assert lines[0] == "3 classes among 15 nodes, from 600 rows"
    assert f"Verdict {model.verdict_!r}" in text
    assert lines[-1].startswith("Next: ")
    for hidden in "passed: the two halves", "Not chosen", "Number of classes: 3 scores best":
        assert hidden in model.summary(details=True)
        assert hidden not in text
    assert next(line for line in lines if line.startswith("    0")).split()[:5] == [
        *["0", "5", f"{np.mean(list(model.confidence_.values())[::3]):.2f}", "item", "0,"]
    ]
    assert "Reversed nodes (3): item 3, item 4, item 8" in lines
    assert "Columns left out (1): dead" in lines
    assert "dependent rows: kept what" in text
    assert repr(text) == str(text) == pickle.loads(pickle.dumps(model)).summary()


def test_the_summary_of_noise_names_the_failed_checks_and_the_doubtful_nodes():
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        text = fit(np.random.default_rng(0).normal(size=(200, 20))).summary(details=True)
    assert "failed: the log evidence" in text
    assert "Doubtful nodes (" in text


def test_the_summary_stays_one_screen_and_names_stay_text():
    table, truth = class_table(20_000, 120, 25, noise=0.1)
    names = [f"<b>\x1b[2J\n{node}" + "x" * 60 for node in truth]
    text = fit(pd.DataFrame(table, columns=names), 25).summary()
    assert len(text.splitlines()) <= 40
    assert max(map(len, text.splitlines())) <= 100
    assert "and 5 more, none larger, with 4,000 nodes in all" in text
    assert "<b>\\x1b[2J\\n" in text
    assert not hasattr(text, "_repr_html_")
