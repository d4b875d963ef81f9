"""From the estimator's outlook to frames, within the link's budget."""
