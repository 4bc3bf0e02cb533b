"""One run, from its file to its findings."""
