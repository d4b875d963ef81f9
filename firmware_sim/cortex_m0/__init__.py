"""The C receiver, cross-compiled for a Cortex-M0 and run in an emulator."""
