"""Time, memory and bounds of `run`, beside two peers. See `python -m benchmarks --help`."""
