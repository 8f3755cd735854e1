"""Where a gateway's samples come from."""
