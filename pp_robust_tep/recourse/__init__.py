"""The dispatch of a built grid at given demands, intact and in its tree of conditions."""
