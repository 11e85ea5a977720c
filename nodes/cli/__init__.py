"""The `kith` command: parse, call, print. Heavy imports wait for the commands that need them."""
