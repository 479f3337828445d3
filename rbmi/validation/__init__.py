"""Comparing this installation with stored results of SAS and the R packages."""
