"""The proxy without I/O: its settings, and what joins OpenFlow sessions to the dispatcher."""
