"""Linear programs for the best affine rule, and what they prove about all others."""
