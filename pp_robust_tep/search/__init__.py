"""What is tried: plans and rules are proposed here, and only `proof` can accept them."""
