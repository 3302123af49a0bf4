"""The machinery that methods and the optimizer share: from standard normal space to a probability."""
