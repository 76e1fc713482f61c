"""How people write names, labels and dates."""
