"""Filling missing values under a scenario's assumption."""
