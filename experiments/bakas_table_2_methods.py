"""Table 2 and Figure 4: four methods on three paradigms, with t-tests over folds, and the latent distributions."""

import published
from bakas import METHODS, TASKS, TASKS_AND_DATASETS, over_folds, study

theirs = published.TABLES["bakas"][2].means.rename(columns=METHODS)
for task in TASKS:
    for folder in study(task):
        table = over_folds(folder)
        for row, (name, dataset) in TASKS_AND_DATASETS.items():
            if name == task and (folder.name.startswith(dataset) or not folder.name.startswith(tuple(TASKS[task][0]))):
                table[f"published, {dataset}"] = theirs.loc[row]
        print(f"{folder.name}: balanced accuracy\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")
print("Figure 4 is figures/latent.pdf in the folders of the motor tasks.")
