"""From what is known of the ionosphere to frames, within the link's budget.

``encoder`` serves the estimator's forecast, and ``vertical`` serves maps and tables. Both make their regional
models with ``regional``.
"""
