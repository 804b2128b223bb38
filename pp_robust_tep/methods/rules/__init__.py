"""Affine rules for one built grid: finding them, and checking them over the whole set."""
