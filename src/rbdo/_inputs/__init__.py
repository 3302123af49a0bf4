"""Distributions and their dependence: from standard normal u to physical x."""
