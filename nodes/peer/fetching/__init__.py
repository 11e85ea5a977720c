"""Files coming in: search, choose providers, get tickets and pull chunks."""
