"""Cheap stand-ins for costly functions."""
