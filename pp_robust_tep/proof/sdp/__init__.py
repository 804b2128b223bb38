"""Both bounds on the robust plan from the moment hierarchy."""
