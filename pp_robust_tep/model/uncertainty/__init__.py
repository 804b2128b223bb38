"""Uncertainty sets: support function, maximiser and dual rows."""
