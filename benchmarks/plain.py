"""Against hj_reachability with a plain maximum over the samples, which takes it minutes."""

from benchmarks.peers import compare


def main() -> None:
    compare("integrator_samples", 300, 0)
