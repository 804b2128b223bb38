"""Heuristics that propose dispatch rules."""
