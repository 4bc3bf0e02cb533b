"""From stars to tags and peptides, which then spread along the pairs."""
