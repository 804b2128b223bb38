"""Upper bounds: proofs that one plan serves the whole set, and at what cost."""
