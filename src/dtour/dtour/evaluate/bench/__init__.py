"""Our speed beside a peer's, on states from real episodes."""
