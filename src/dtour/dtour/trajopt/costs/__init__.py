"""The three costs of the paper's objective."""
