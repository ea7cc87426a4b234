"""The paper's studies and our own, and the example problems. Certification never imports them."""

from pathlib import Path


def example_problem(name: str) -> Path:
    """Return the path of a shipped problem file: taxi_steering, taxi_closed_loop or dubins."""
    return Path(__file__).parent / "problems" / f"{name}.yaml"
