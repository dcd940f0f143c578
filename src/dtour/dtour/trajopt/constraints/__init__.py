"""The constraints of the paper's appendix, and those that keep every link out of the object."""
