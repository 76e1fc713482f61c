"""Native code and R on identical inputs, step by step."""
