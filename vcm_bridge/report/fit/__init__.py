"""What the report of one fit adds to that of a comparison."""
