"""Fitting a pipeline and predicting with it: the one path under studies, decoders, estimators and streams."""
