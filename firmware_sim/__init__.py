"""Internal: the receiver, in C, MicroPython and floating point."""
