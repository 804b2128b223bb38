"""Solution methods: affine, exact and SDP."""
