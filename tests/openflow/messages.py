"""OpenFlow 1.3 messages for tests, written from the specification and not with the proxy's own code."""

import struct

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST, FEATURES_REPLY = range(7)
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD = range(10, 16)
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = range(18, 22)
ROLE_REQUEST, ROLE_REPLY, GET_ASYNC_REQUEST, GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = range(24, 30)
EQUAL, MASTER, SLAVE = 1, 2, 3
NONE = 0xFFFFFFFF
BROADCAST = 2**48 - 1
LLDP, BDDP, ARP = 0x88CC, 0x8942, 0x0806


def message(kind, xid=0, body=b""):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def xid_of(data):
    return int.from_bytes(data[4:8])


def take_whole(buffer):
    """Removes the whole messages from a bytearray."""
    found, at = [], 0
    while len(buffer) - at >= 8 and len(buffer) - at >= (length := int.from_bytes(buffer[at + 2 : at + 4])):
        assert length >= 8
        found.append(bytes(buffer[at : at + length]))
        at += length
    del buffer[:at]
    return found


def features(datapath_id, xid, auxiliary=0):
    return message(FEATURES_REPLY, xid, struct.pack("!QIBB2xII", datapath_id, 0, 254, auxiliary, 0, 0))


def frame(source, destination=None, ethertype=0x88B5, payload=b"", vlan=False):
    destination = source + 2**32 if destination is None else destination
    tag = b"\x81\x00\x00\x07" * vlan
    return (destination.to_bytes(6) + source.to_bytes(6) + tag + ethertype.to_bytes(2) + payload).ljust(
        60, b"\0"
    )


def udp(port):
    return struct.pack("!BxH4xBB2x8x", 0x45, 28, 64, 17) + struct.pack("!HHHH", 999, port, 8, 0)


def packet_in(data, port=1, reason=0, table=0, total=None):
    body = struct.pack("!IHBBQ", NONE, len(data) if total is None else total, reason, table, 0)
    return message(PACKET_IN, 0, body + struct.pack("!HHII4x2x", 1, 12, 0x80000004, port) + data)


def frame_in(request):
    return request[42:]


def packet_out(data, xid=0):
    return message(PACKET_OUT, xid, struct.pack("!IIH6xHHIH6x", NONE, 1, 16, 0, 16, 2, 0) + data)


def frame_out(order):
    return order[40:]


def flow_mod(xid=0, command=0, table=0, cookie_mask=0):
    body = struct.pack("!QQBBHHHIIIH2x", 0, cookie_mask, table, command, 0, 0, 5, NONE, NONE, NONE, 0)
    return message(FLOW_MOD, xid, body + struct.pack("!HH4x", 1, 4))


def wipe(xid=0):
    return flow_mod(xid, command=3, table=255)


def role(which, generation=0, xid=0):
    return message(ROLE_REQUEST, xid, struct.pack("!I4xQ", which, generation))


def port_status():
    return message(PORT_STATUS, 0, bytes(72))


def flow_removed():
    return message(FLOW_REMOVED, 0, bytes(40) + struct.pack("!HH4x", 1, 4))


def courtesy(request, datapath_id=None, version=None):
    """What a peer answers by itself."""
    kind, xid = request[1], xid_of(request)
    if kind == ECHO_REQUEST:
        return request[:1] + message(ECHO_REPLY, xid, request[8:])[1:]
    if kind == FEATURES_REQUEST and datapath_id is not None:
        return bytes([version or request[0]]) + features(datapath_id, xid)[1:]
    return None
