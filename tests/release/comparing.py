"""What it means for results to equal the release's: text is the same, and numbers are the same to rounding."""

import numpy as np
import pandas as pd

TOLERANCE = 1e-3
# Training under a float32 Cholesky factor magnifies rounding: the release itself moves by 1e-3 between processors.
_CHOLESKY_TOLERANCE = 1e-2

# These columns name a row, so the order of the rows is free.
_ROW_NAMES = (
    *("pipeline", "alignment", "fold", "subject", "session", "source", "seed", "trial", "epoch", "donor", "channel"),
    *("learning_rate", "weight_decay", "n_left_hand", "n_right_hand"),
)
_BUILT_IN_MODELS = ("eegnet", "csp-lda", "tangent-lr", "combined")

# Rounding can turn a close decision, which moves these columns by a whole trial. The probabilities stand for them.
_DECISIONS = {
    "scores": ["accuracy", "balanced_accuracy", "roc_auc"],
    "predictions": ["predicted"],
    "curves": ["train_accuracy", "validation_accuracy"],
}


def pinned_part(name, table):
    """A table of a study folder, without the notes, the decisions and the paths to the weights of a user's network."""
    table = table.drop(columns=["note", *_DECISIONS.get(name, [])], errors="ignore")
    if "weights" in table:
        table["weights"] = table["weights"].where(table["model"].isin(_BUILT_IN_MODELS))
    return table


def assert_close(found, released, name, tolerance=TOLERANCE):
    np.testing.assert_allclose(found, released, rtol=tolerance, atol=tolerance, err_msg=name)


def assert_same_table(found, released, name):
    """The table has the release's rows and columns. It may have further columns."""
    assert set(released.columns) <= set(found.columns), f"{name} has lost columns"
    assert len(found) == len(released), f"{name} has another number of rows"
    row_names = [column for column in _ROW_NAMES if column in released]
    found, released = found.sort_values(row_names), released.sort_values(row_names)
    cholesky = np.array(["cholesky" in str(row) for row in released[row_names].to_numpy().tolist()], bool)
    for column in released:
        if pd.api.types.is_float_dtype(released[column]) and released[column].notna().any():
            assert_close(found[column][~cholesky], released[column][~cholesky], f"{name}: {column}")
            assert_close(found[column][cholesky], released[column][cholesky], f"{name}: {column}", _CHOLESKY_TOLERANCE)
        else:
            assert _as_text(found[column]) == _as_text(released[column]), f"{name}: {column}"


def assert_same_run(found, released):
    """The tables of a study folder are those of the release. There may be further tables."""
    assert set(released) <= set(found)
    for name in released:
        assert_same_table(pinned_part(name, found[name]), pinned_part(name, released[name]), name)


def assert_same_arrays(found, released):
    assert set(found) == set(released)
    for name, array in released.items():
        assert np.shape(found[name]) == array.shape, name
        if array.dtype.kind == "f":
            assert_close(found[name], array, name)
        else:
            np.testing.assert_array_equal(found[name], array, err_msg=name)


def _as_text(column):
    return ["" if pd.isna(value) else str(value) for value in column]
