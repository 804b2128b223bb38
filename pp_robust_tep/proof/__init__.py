"""All that moves a bound: the loop, the master, the verifier. It imports nothing from `search`."""
