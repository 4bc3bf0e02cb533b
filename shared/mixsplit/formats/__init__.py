"""One module for each file format, and outputs that appear whole or not at all."""
