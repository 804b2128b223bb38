"""The one reader of spreadsheets. It knows no table: `io.schemas` describes each."""
