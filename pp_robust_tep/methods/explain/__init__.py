"""Where a grid fails, and by how much."""
