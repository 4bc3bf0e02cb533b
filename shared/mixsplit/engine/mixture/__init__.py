"""M-SPLIT: the filters, the pair search and further components."""
