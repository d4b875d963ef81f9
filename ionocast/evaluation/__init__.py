"""What a correction gains, measured at a station that the generator never saw."""
