"""The dispatch of a built grid at given points, and the search for bad points."""
