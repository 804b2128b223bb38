"""What people call: `run`, `check_security`, `to_pyomo` and the studies."""
