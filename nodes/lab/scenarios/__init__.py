"""One module for each paper's experiments. Each has a list named `SCENARIOS`."""
