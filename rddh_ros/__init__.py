"""Safe sets from recordings, and a safety filter that enforces them (arXiv 2606.17292)."""

__version__ = "0.1.0"
