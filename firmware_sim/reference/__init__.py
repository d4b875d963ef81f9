"""The receiver in floating point, written from SPEC.md to check the C against."""
