"""The rules, each beside its messages. Pure: time and chance are arguments, and nothing does I/O."""
