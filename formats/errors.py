"""How problems reach the user: one exception for what stops a job, one logger for what does not."""

import logging

notes = logging.getLogger("ionocast")
"""Warnings say what was skipped and which fall-back was used; the command line prints them on stderr."""


class IonocastError(Exception):
    """A problem that the user can mend. The message names the file, the line, the cause and the way out."""
