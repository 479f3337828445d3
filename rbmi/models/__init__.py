"""Imputation models, and the draws of their parameters that every scenario shares."""
