"""The faces of MixSplit: command line, TOPP tools, KNIME export and reports."""
