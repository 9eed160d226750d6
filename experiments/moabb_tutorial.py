"""MOABB's tutorial on Euclidean alignment: CSP + LDA on eight subjects of BNCI2014_001, aligned per subject.

The tutorial whitens with Ledoit-Wolf covariances and uses MNE's CSP, so small differences are to be expected.
"""

import pandas as pd
from common import options
from junqueira import study

from jaxalign.report import read_scores

PUBLISHED = pd.DataFrame({"roc_auc": [0.777, 0.791], "dispersion": [404.2, 0.509]}, ["none", "euclidean"])

settings = {"model": "csp-lda", "align_by": "subject", "calibration": 0} | ({} if options()[0] else {"subjects": "1-8"})
for folder in study("tutorial", settings, ("BNCI2014_001",)):
    ours = pd.read_csv(folder / "dispersion.csv", index_col="alignment")
    ours["roc_auc"] = read_scores(folder).groupby("alignment")["roc_auc"].mean()
    print(ours[PUBLISHED.columns].join(PUBLISHED, rsuffix=" published").to_string())
