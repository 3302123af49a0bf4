"""Active learning: run a costly model only where the answer is in doubt."""
