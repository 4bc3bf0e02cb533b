"""One run of data-independent acquisition, from its scans to a table with one row for each precursor."""
