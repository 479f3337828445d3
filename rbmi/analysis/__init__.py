"""Analysing each completed data set."""
