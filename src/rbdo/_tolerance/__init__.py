"""Tolerance stacks: from a spreadsheet to an analysis, and to the cheapest tolerances."""
