"""The standard suite: frozen tasks, and the stored scores of the built-in methods on them."""
