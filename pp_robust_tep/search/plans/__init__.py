"""Heuristics that propose plans."""
