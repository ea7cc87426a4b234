"""What every stage uses: arrays, files, limits, progress bars, threads and compiling."""
