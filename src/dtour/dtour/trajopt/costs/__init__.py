"""The three costs of the paper's objective, and one for fingers that may slide."""
