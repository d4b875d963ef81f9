"""Internal: bytes and files to plain data and back."""
