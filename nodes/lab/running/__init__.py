"""From what the user asked for to finished runs."""
