"""The causal estimator: a Kalman filter on phase increments and levelled code. See docs/design.md."""
