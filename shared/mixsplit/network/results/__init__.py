"""What a user gets of a network: tables, idXML, GraphML and the summary."""
