"""Which controller takes each request. It knows no OpenFlow and does no I/O, so a simulator can drive it."""
