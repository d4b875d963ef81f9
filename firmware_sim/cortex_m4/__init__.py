"""The whole tracker, cross-compiled for a Cortex-M4F and run in the emulator of ``cortex_m0``."""
