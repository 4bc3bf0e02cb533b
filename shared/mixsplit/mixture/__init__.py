"""M-SPLIT: the projected-cosine filter, the pair search and further components."""
