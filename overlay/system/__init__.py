"""What differs between Linux, macOS and Windows. Elsewhere only the starting of clusters asks which it is."""
