"""Law and Ritov's estimators and their bands."""
