"""Users' formulas and callables, bound by name and called on arrays."""
