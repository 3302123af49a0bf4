"""Solvers as models: running them, side by side if asked, and never losing a finished run."""
