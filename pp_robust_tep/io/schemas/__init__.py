"""A schema for each table that is read from a spreadsheet, and what the net does with its rows."""
