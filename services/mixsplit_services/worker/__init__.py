"""A worker's side of the broker: taking tickets, finding their files, and answering."""
