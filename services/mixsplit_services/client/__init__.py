"""A client's side of the broker: sending tasks, and seeing each through to its result."""
