"""What the estimators share: reading arrays or `mne.Epochs`, and refusing trials unlike those that `fit` saw."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted

from jaxalign.errors import InputError
from jaxalign.linalg.inputs import unwrapped
from jaxalign.runtime.forks import refuse_forked_process


class TrialEstimator(BaseEstimator):
    """The base of estimators that take trials `(trials, channels, times)`, as arrays or as `mne.Epochs`."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _signals(self, X: Any, *, fitting: bool = False) -> np.ndarray:
        """float32 `(trials, channels, times)`. Epochs give their good EEG channels, which later calls find by name."""
        refuse_forked_process()
        names = None
        if not fitting:
            check_is_fitted(self, "n_features_in_")
        if hasattr(X, "get_channel_types"):
            good = zip(X.ch_names, X.get_channel_types(), strict=True)
            names = [name for name, kind in good if kind == "eeg" and name not in X.info["bads"]]
            if not fitting and self.ch_names_ is not None:
                if missing := [name for name in self.ch_names_ if name not in names]:
                    raise InputError(
                        f"the channel {missing[0]!r} was used in fit, and is missing or bad here; restore it."
                    )
                if X.info["sfreq"] != self.sfreq_:
                    raise InputError(
                        f"got {X.info['sfreq']:g} Hz, and fit saw {self.sfreq_:g} Hz; resample the epochs."
                    )
                names = self.ch_names_
            if not names:
                raise InputError("the epochs have no good EEG channel; pass epochs.get_data() to use others.")
        signals = check_array(
            unwrapped(X) if names is None else X.get_data(names), dtype=np.float32, allow_nd=True, estimator=self
        )
        if signals.ndim != 3:
            raise InputError(f"got X of shape {signals.shape}, expected (trials, channels, times).")
        if fitting:
            self.n_features_in_: int = signals.shape[1]
            self.ch_names_: list[str] | None = names
            self.sfreq_: float | None = X.info["sfreq"] if names else None
        elif signals.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {signals.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                "features as input; give it the same channels."
            )
        return signals
