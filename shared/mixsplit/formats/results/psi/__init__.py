"""The Proteomics Standards Initiative's formats for results, which repositories such as PRIDE take."""
