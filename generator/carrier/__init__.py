"""Carrier corrections: anchor stations' phase, with its whole cycles kept."""
