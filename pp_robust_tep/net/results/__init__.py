"""From a solution to result tables, and what reads those tables."""
