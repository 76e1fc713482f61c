"""What the user is told about how a panel was built, and what looks like a mistake."""
