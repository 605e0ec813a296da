"""OpenFlow sessions. Bytes and the time go in, events and bytes come out, and nothing here schedules."""
