"""The master problem: a relaxation of each case, stacked over the binaries of the plan."""
