"""What is to be solved: the grid, the sets, the flow models and the problem."""
