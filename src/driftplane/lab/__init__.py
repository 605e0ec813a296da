"""Real switches and controllers on one machine, private to the process that starts them."""
