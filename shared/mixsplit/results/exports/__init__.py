"""A search in the terms of the formats that other programs read."""
