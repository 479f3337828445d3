"""Simulation studies: the bias and error rates of each analysis, on trials whose truth is known."""
