"""Programs that propose affine rules. `verify` decides whether a rule holds."""
