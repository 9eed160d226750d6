"""Table 2 and Figure 4: four methods on three paradigms, with t-tests over folds, and the latent distributions."""

from bakas import METHODS, TABLE_2, TASKS, over_folds, study

for task in TASKS:
    for folder in study(task):
        table = over_folds(folder)
        for (name, dataset), published in TABLE_2.items():
            if name == task and (folder.name.startswith(dataset) or not folder.name.startswith(tuple(TASKS[task][0]))):
                table[f"published, {dataset}"] = dict(zip(METHODS, published, strict=True))
        print(f"{folder.name}: balanced accuracy\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")
print("Figure 4 is figures/latent.pdf in the folders of the motor tasks.")
