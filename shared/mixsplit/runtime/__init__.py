"""Arrays, tables, kernels and executors; no proteomics."""
