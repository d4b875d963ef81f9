"""The causal estimate of what each satellite's range is off by. See docs/design.md."""
