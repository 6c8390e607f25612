"""Designing an alarm: its threshold from the model, and its calibration on a record."""
