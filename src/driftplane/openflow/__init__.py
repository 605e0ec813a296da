"""An OpenFlow 1.3 proxy without I/O: bytes and the time come in, and bytes go to the wires it is given."""
