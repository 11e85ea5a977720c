"""The network: who is speaking, and how bytes reach them. It knows nothing of trust."""
