"""One module per `rddh` command, each with `add_arguments(parser)` and `run(args) -> int`."""
