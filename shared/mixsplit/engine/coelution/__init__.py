"""What DIA adds to the engine: neighbouring scans hold the same peptides, whose fragments co-elute."""
