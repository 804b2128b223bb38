"""The one boundary to solvers: highspy, Pyomo and conic."""
