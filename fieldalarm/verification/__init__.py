"""Scoring an alarm against what happened: counts, their intervals, simpler rivals and diagnostics."""
