"""How many controllers a network needs, and where."""
