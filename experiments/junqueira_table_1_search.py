"""Table 1: the grid search. Ours is nested, so each fold makes its own choice. It trains 100 times as many networks."""

import pandas as pd
from junqueira import study

EACH_SUBJECT_IN_TURN = 1000
GRIDS = {
    "shared": {"search_rate": "12.5e-4,10e-4,8.25e-4,6.25e-4", "search_folds": EACH_SUBJECT_IN_TURN},
    "individual": {"search_rate": "12.5e-4,10e-4,9.25e-4,8.25e-4,7.25e-4", "protocol": "individual"},
}
PUBLISHED = {
    "shared": "rate 1e-3 for eegnet and deep, 8.25e-4 for shallow; weight decay 1e-5",
    "individual": "rate 8.25e-4 for eegnet and shallow, 7.25e-4 for deep",
}

for name, grid in GRIDS.items():
    folders = study(f"search-{name}", grid | {"search_decay": "0,1e-5,1e-4", "align": "euclidean"})
    search = pd.concat(pd.read_csv(folder / "search.csv") for folder in folders)
    print(f"{name} models: folds that chose each point")
    print(search.pivot_table("chosen", ["model", "learning_rate"], "weight_decay", "sum").to_string())
    print(f"published: {PUBLISHED[name]}")
