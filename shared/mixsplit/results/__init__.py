"""What a user gets of a search: tables, idXML, the summary and the plots' data."""
