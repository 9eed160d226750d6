import pytest

from jaxalign import InputError
from jaxalign.config.primary import planned_pairs

NAMES = ["ours", "eegnet(f1=4, dropout=0.5) none", "left vs right", "combined"]


@pytest.mark.parametrize(
    ("primary", "pairs"),
    [
        (None, []),
        ("ours", [("ours", name) for name in NAMES[1:]]),
        (["combined vs  ours", "ours vs combined"], [("combined", "ours")]),
        (f"ours vs {NAMES[1]}", [("ours", NAMES[1])]),
        ("left vs right vs ours", [("left vs right", "ours")]),
    ],
)
def test_the_planned_pairs(primary, pairs):
    assert planned_pairs(primary, NAMES) == pairs


@pytest.mark.parametrize(
    ("primary", "message"),
    [("our", "Did you mean 'ours'"), ("ours vs theirs", "unknown pipeline 'theirs'"), ("ours vs ours", "itself")],
)
def test_wrong_names_are_refused(primary, message):
    with pytest.raises(InputError, match=message):
        planned_pairs(primary, NAMES)
