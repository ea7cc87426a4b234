"""Series at different rates, and on different clocks, to trajectories on one time base."""
