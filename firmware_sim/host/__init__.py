"""The C receiver, compiled for this computer and driven through cffi."""
