"""All that differs between Linux, macOS and Windows. Other modules do not ask which one they run on."""
