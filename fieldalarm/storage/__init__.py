"""Saved alarms, models and states: the names on disk, the files, and migrations between their formats."""
