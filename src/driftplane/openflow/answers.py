"""What ties a controller's answer to the request that caused it, in each version of OpenFlow.

A packet-out carries its request's buffer id or its frame, and either makes a *tag*. A flow-mod that has no buffer
id only describes traffic, by *traits*. Compiled code checks no bounds, so every read here does.
"""

import numpy as np

from driftplane.model.compiling import part
from driftplane.model.requests import (
    ABSENT,
    DESTINATION,
    DESTINATION_IP,
    IN_PORT,
    SOURCE,
    SOURCE_IP,
    TRAITS,
    Answer,
)
from driftplane.openflow.numbers import long, short, word
from driftplane.openflow.wire import FLOW_MOD, NO_BUFFER, PACKET_OUT

# Enough for every header. Frames that differ only after that are taken in turn.
_TAGGED_BYTES = 128
_TRAIT_MASK = 2**31 - 1


@part
def _digest(data: bytes, at: int, end: int) -> int:
    """Positive."""
    value = np.uint64(1)
    while at < end:
        # Eight bytes of header come before anything that is digested, so the last word can be read back from the end.
        at, length = min(at + 8, end), min(end - at, 8)
        value = (value ^ word(data, at - 8) << np.uint64(64 - 8 * length)) * np.uint64(0x9E3779B97F4A7C15)
        value ^= value >> np.uint64(32)
    return int(np.int64(value >> np.uint64(2))) + 1


@part
def _trait(data: bytes, at: int, end: int) -> int:
    return _digest(data, at, end) & _TRAIT_MASK


@part
def tag_of(data: bytes, at: int, frame: int, end: int) -> int:
    """For the packet-in or packet-out at `at`. Both have their buffer id first."""
    buffer_id = long(data, at + 8)
    return _digest(data, frame, min(end, frame + _TAGGED_BYTES)) if buffer_id == NO_BUFFER else buffer_id + 1


@part
def describe(traits: list[int], data: bytes, at: int, end: int, in_port: int) -> None:
    """The traits of the frame at `at`."""
    for trait in range(TRAITS):
        traits[trait] = ABSENT
    traits[IN_PORT] = in_port & _TRAIT_MASK
    if at + 14 > end:
        return
    traits[DESTINATION], traits[SOURCE] = _trait(data, at, at + 6), _trait(data, at + 6, at + 12)
    at += 12
    while at + 6 <= end and (short(data, at) == 0x8100 or short(data, at) == 0x88A8):
        at += 4
    start, size = (at + 14, 4) if short(data, at) == 0x0800 else (at + 10, 16)
    if (size == 4 or short(data, at) == 0x86DD) and start + 2 * size <= end:
        traits[SOURCE_IP] = _trait(data, start, start + size)
        traits[DESTINATION_IP] = _trait(data, start + size, start + 2 * size)


@part
def _read_fixed_match(traits: list[int], data: bytes, at: int) -> None:
    """OpenFlow 1.0's, which has every field, and bits for those that it leaves open."""
    wild = long(data, at)
    if not wild & 1:
        traits[IN_PORT] = short(data, at + 4)
    if not wild & 4:
        traits[SOURCE] = _trait(data, at + 6, at + 12)
    if not wild & 8:
        traits[DESTINATION] = _trait(data, at + 12, at + 18)
    if not wild & 16 and short(data, at + 22) == 0x0800:
        if not wild >> 8 & 63:
            traits[SOURCE_IP] = _trait(data, at + 28, at + 32)
        if not wild >> 14 & 63:
            traits[DESTINATION_IP] = _trait(data, at + 32, at + 36)


@part
def _read_fields(traits: list[int], data: bytes, at: int, end: int) -> None:
    """A field with a mask is taken to match anything."""
    while at + 4 <= end:
        stop = at + 4 + (short(data, at + 2) & 255)
        number, masked = divmod(short(data, at + 2) >> 8, 2)
        if short(data, at) == 0x8000 and not masked and stop <= end:
            if number == 0 and stop == at + 8:
                traits[IN_PORT] = long(data, at + 4) & _TRAIT_MASK
            elif number == 3 or number == 4:
                traits[DESTINATION if number == 3 else SOURCE] = _trait(data, at + 4, stop)
            elif number == 11 or number == 26:
                traits[SOURCE_IP] = _trait(data, at + 4, stop)
            elif number == 12 or number == 27:
                traits[DESTINATION_IP] = _trait(data, at + 4, stop)
        at = stop


@part
def _read_flow(answer: Answer, data: bytes, at: int, end: int) -> bool:
    """A flow that names no address, such as a table-miss flow, answers nothing."""
    first_version, traits = data[at] == 1, answer.traits
    if end - at < (72 if first_version else 56):
        return False
    buffer_id = long(data, at + (64 if first_version else 32))
    answer.tag = 0 if buffer_id == NO_BUFFER else buffer_id + 1
    for trait in range(TRAITS):
        traits[trait] = ABSENT
    if first_version:
        _read_fixed_match(traits, data, at + 8)
    else:
        _read_fields(traits, data, at + 52, min(at + 48 + short(data, at + 50), end))
    named = max(traits[SOURCE], traits[DESTINATION], traits[SOURCE_IP], traits[DESTINATION_IP]) != ABSENT
    return answer.tag != 0 or named


@part
def _read_packet(answer: Answer, data: bytes, at: int, end: int) -> bool:
    if end - at < (16 if data[at] == 1 else 24):
        return False
    if data[at] == 1:
        frame = at + 16 + short(data, at + 14)
    elif data[at] < 6:
        frame = at + 24 + short(data, at + 16)
    else:
        frame = at + 16 + ((short(data, at + 18) + 7) & ~7) + short(data, at + 12)
    answer.tag = tag_of(data, at, frame, end)
    return True


@part
def read_answers(answers: list[Answer], data: bytes, at: int, stop: int, count: int) -> tuple[int, int]:
    """Describe whole packet-outs and new flows after the first `count` answers. Give their end and the new count."""
    while count < len(answers) and at + 8 <= stop:
        end = min(at + max(short(data, at + 2), 8), stop)
        if data[at + 1] == PACKET_OUT:
            count += _read_packet(answers[count], data, at, end)
        elif data[at + 1] == FLOW_MOD:
            count += _read_flow(answers[count], data, at, end)
        at = end
    return at, count
