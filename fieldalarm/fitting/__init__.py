"""Fitting a record: the model of its anomalies, and the forecaster and threshold of an alarm."""
