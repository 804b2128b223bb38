"""The formats in which utilities exchange their grids: PSS/E, CGMES and UCTE."""
