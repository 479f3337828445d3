"""The MMRM with a formula of the user's own: `rbmi.fit_mmrm`."""
