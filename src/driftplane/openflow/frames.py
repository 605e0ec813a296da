"""What kind of request an Ethernet frame is. Compiled code checks no bounds, so every read here does."""

import numpy as np

from driftplane.model.compiling import compiled
from driftplane.model.requests import ABSENT, AUTHENTICATION, DISCOVERY, LINK_STATE, ORDINARY, RESOLUTION
from driftplane.openflow.numbers import long, short


@compiled
def headers(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """The ethertype, IP protocol and destination port, each ABSENT where the frame has none."""
    ethertype = protocol = port = ABSENT
    at += 12
    while at + 2 <= end:
        ethertype = short(data, at)
        if ethertype != 0x8100 and ethertype != 0x88A8:
            break
        at += 4
    at += 2
    if ethertype == 0x0800 and at + 20 <= end:
        protocol = int(np.int64(data[at + 9]))
        later_fragment = short(data, at + 6) & 0x1FFF
        at = end if later_fragment else at + 4 * (short(data, at) >> 8 & 15)
    elif ethertype == 0x86DD and at + 40 <= end:
        protocol = int(np.int64(data[at + 6]))
        at += 40
        # Hop-by-hop, routing, fragment and destination options come before the protocol proper.
        while (protocol == 0 or protocol == 43 or protocol == 44 or protocol == 60) and at + 8 <= end:
            later_fragment = short(data, at + 2) >> 3 if protocol == 44 else 0
            protocol = int(np.int64(data[at]))
            at = end if later_fragment else at + 8 + 8 * (short(data, at) & 255)
    if (protocol == 6 or protocol == 17 or protocol == 132) and at + 4 <= end:
        port = short(data, at + 2)
    return ethertype, protocol, port


@compiled
def _scrambled(data: bytes, at: int) -> np.uint64:
    value = np.uint64(1 << 48 | short(data, at) << 32 | long(data, at + 2))
    value *= np.uint64(0x9E3779B97F4A7C15)
    value ^= value >> np.uint64(32)
    value *= np.uint64(0xD6E8FEB86659FD93)
    return value ^ value >> np.uint64(32)


@compiled
def _key(scrambled: np.uint64) -> int:
    return int(np.int64(scrambled >> np.uint64(1) | np.uint64(1)))


@compiled
def _keeps_link_state(data: bytes, at: int, ethertype: int) -> bool:
    """802.1ag, or to an address that Open vSwitch reserves (`forward-bpdu` in ovs-vswitchd.conf.db(5))."""
    first, second, third = short(data, at), short(data, at + 2), short(data, at + 4)
    if first == 0x0180 and second == 0xC200:
        return third < 0x10 or ethertype == 0x8902
    if first == 0x0100:
        # Cisco's: per-VLAN BPDUs, CDP, UDLD and CFM; UplinkFast; ISL.
        address = second << 16 | third
        return address >> 4 == 0x0CCCCCC or address == 0x0CCDCDCD or address == 0x0C000000
    # Extreme's discovery and ring protection, whose addresses lack the group bit.
    return first == 0x00E0 and second == 0x2B00 and (third == 0 or third == 4 or third == 6)


@compiled
def classify(data: bytes, at: int, end: int, ethertype: int, protocol: int) -> tuple[int, int]:
    """The frame's kind, and a key that is the same for both directions between two hosts."""
    if ethertype == 0x88CC or ethertype == 0x8942:
        return DISCOVERY, 0
    kind = RESOLUTION if ethertype == 0x0806 or protocol == 58 else ORDINARY
    if at + 12 > end:
        return kind, 0
    if ethertype == 0x888E:
        # A supplicant writes to the group address or to its authenticator's, so only its own is constant.
        return AUTHENTICATION, _key(_scrambled(data, at + 6))
    if _keeps_link_state(data, at, ethertype):
        return LINK_STATE, 0
    if data[at] & 1:
        return kind, 0
    return kind, _key(_scrambled(data, at) + _scrambled(data, at + 6))
