"""The proxy and the scheduler as running programs: sockets, clocks, signals and files."""
