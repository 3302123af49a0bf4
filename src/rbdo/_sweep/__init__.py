"""Parametric studies: one optimization for each combination of parameters."""
