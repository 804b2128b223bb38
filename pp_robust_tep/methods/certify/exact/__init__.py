"""Proofs under free redispatch."""
