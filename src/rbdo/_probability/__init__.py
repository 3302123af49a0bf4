"""Pure mathematics on arrays: the normal law, the Pearson system, quadrature and system bounds."""
