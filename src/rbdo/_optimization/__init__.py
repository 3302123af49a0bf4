"""Search, polish, check and correct."""
