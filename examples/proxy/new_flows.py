"""Sends bursts of frames into the practice bridge demo0 for 20 s, each frame from a new host. Needs root."""

import os
import socket
import time

BURSTS, FRAMES_A_BURST, PAUSE_S = 400, 50, 0.05
SERVER, EXPERIMENTAL_ETHERTYPE = bytes.fromhex("020000000001"), bytes.fromhex("88b5")

with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as bridge:
    bridge.bind(("demo0", 0))
    for _ in range(BURSTS):
        for _ in range(FRAMES_A_BURST):
            client = b"\x06" + os.urandom(5)
            bridge.send(SERVER + client + EXPERIMENTAL_ETHERTYPE + bytes(46))
        time.sleep(PAUSE_S)
