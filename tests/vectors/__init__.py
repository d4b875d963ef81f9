"""What makes formats/vectors: run `python -m tests.vectors`."""
