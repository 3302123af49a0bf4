"""Understanding a tolerance table as its author meant it."""
