"""The grid as frozen arrays, and what follows from its graph."""
