"""Flow models: each writes the constraints of one hour of operation."""
