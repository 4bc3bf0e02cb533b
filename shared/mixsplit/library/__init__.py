"""Search spaces and their store."""
