"""The manual's tables of results, each made from the files in docs/results/data/."""
