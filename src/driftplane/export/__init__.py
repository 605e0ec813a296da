"""A scenario as a network to build, and as the proxy file for that network."""
