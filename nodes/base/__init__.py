"""What every role stands on: settings, the node's folder, its acts, contacts and events."""
