"""The choice of a plan: lower bounds from the master problem, and heuristics that propose."""
