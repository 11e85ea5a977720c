"""Recording the steps of each transfer, for `kith trace`."""
