"""What pandas, Arrow and polars mean by their own types and labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import class_table

import nx_eep

TABLE, TRUTH = class_table(9, 240, 3)
FRAME = pd.DataFrame(TABLE).add_prefix("q")
WORDS = ["never", "sometimes", "often"]


def read(signals):
    """The values as they were read: each node is a class of its own."""
    return nx_eep.BlindEEP(9, preprocess=False).fit_transform(signals)


@pytest.mark.parametrize("ordered", [False, True])
def test_nulls_among_categories_of_numbers_are_gaps(ordered):
    ratings = (3 + FRAME).round().mask(np.eye(240, 9, dtype=bool))
    categories = ratings.apply(lambda column: pd.Categorical(column, ordered=ordered))
    for form in categories, pa.Table.from_pandas(categories):
        assert np.array_equal(read(form), ratings, equal_nan=True)


def test_ordered_words_are_read_as_their_ranks():
    answers = FRAME.apply(lambda column: pd.cut(column, [-2, -0.5, 0.5, 9], labels=WORDS))
    ranks = answers.apply(lambda column: column.cat.codes).replace(-1, np.nan)
    enums = pl.from_pandas(answers.astype(object)).cast(pl.Enum(WORDS))
    for form in answers, pa.Table.from_pandas(answers), enums:
        assert np.array_equal(read(form), ranks, equal_nan=True)
    with pytest.raises(ValueError, match="code them as numbers"):
        read(answers.astype(object))


def test_ordered_numbers_held_as_text_keep_their_values():
    doses = ["1", "5", "50"]
    texts = FRAME.apply(lambda column: pd.cut(column, [-2, -0.5, 0.5, 9], labels=doses))
    enums = pl.from_pandas(texts.astype(object)).cast(pl.Enum(doses))
    for form in texts, pa.Table.from_pandas(texts), enums:
        assert np.array_equal(read(form), texts.astype(float), equal_nan=True)


@pytest.mark.parametrize("name", [None, "subject"])
def test_an_index_that_arrow_saved_is_no_node(name):
    frame = FRAME.set_axis(pd.Index(np.arange(240) ** 2, name=name))
    arrow = pa.Table.from_pandas(frame)
    for form in [arrow] if name else [arrow, pl.from_arrow(arrow)]:
        assert list(nx_eep.blind_eep_extraction(form, 3, seed=0)) == list(FRAME)


def test_row_labels_survive_set_output():
    index = pd.MultiIndex.from_product([range(24), range(10)], names=["run", "step"])
    frame = FRAME.set_axis(index)
    shuffled = {node: column[::-1] if node == "q1" else column for node, column in frame.items()}
    model = nx_eep.BlindEEP(3, random_state=0).set_output(transform="pandas").fit(frame)
    mixed, runs = frame.astype({"q0": "float32"}), [frame[:100], frame[100:]]
    for form in frame, mixed, dict(frame.items()), shuffled, runs:
        means = model.transform(form)
        pd.testing.assert_index_equal(means.index, index)
        assert np.allclose(means, model.transform(frame), atol=1e-5)
