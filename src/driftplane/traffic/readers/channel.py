"""The packet-ins of the OpenFlow connections in a capture, by switch."""

import ipaddress

import numpy as np

from driftplane.errors import InputError
from driftplane.traffic.readers.collecting import Collector
from driftplane.traffic.readers.copies import originals
from driftplane.traffic.readers.packets import SYN, TCP, Packets
from driftplane.traffic.readers.records import numbers
from driftplane.traffic.readers.stream import (
    FEATURES_REPLY,
    HELLO,
    NEWEST_VERSION,
    PACKET_IN,
    Stream,
    starts_with_message,
)

PORTS = (6633, 6653)
MOST_STREAMS = 400_000
MOST_TRIES = 5_000_000
_MOST_COMPARED = 200
"""Connections with packet-ins, for matching those with no handshake pair by pair."""
_TWINS_SHARE = 0.9
"""Short of all, as a capture may begin or end between a packet-in and its copy."""

# The conversation, and the sender's address and port.
_Direction = tuple[int, bytes, int]


class Channel:
    def __init__(self, collector: Collector) -> None:
        self.collector = collector
        self.segments = 0
        """Packets that are, or by their port should be, part of an OpenFlow connection."""
        self.encrypted = False
        self._streams: dict[_Direction, Stream] = {}
        self._closed: list[tuple[_Direction, Stream]] = []
        self._elsewhere: set[int] = set()
        """Conversations on other ports that showed themselves to be OpenFlow."""

    def add(self, packets: Packets, packets_before: int) -> None:
        data, end = packets.data, packets.captured_end
        is_tcp = (packets.protocol == TCP) & (packets.transport_at + 14 <= end)
        payload = packets.transport_at + (numbers(data, packets.transport_at + 12, "u1") >> 4) * 4
        size = packets.end - payload
        chosen = is_tcp & (np.isin(packets.source_port, PORTS) | np.isin(packets.destination_port, PORTS))

        header = numbers(data, payload, ">u4")
        version, kind, length = header >> 24, header >> 16 & 0xFF, header & 0xFFFF
        telling = (kind == HELLO) & ((length == 8) | (length == 16))
        telling |= (kind == PACKET_IN) & (payload + 28 <= end)
        telling |= (kind == FEATURES_REPLY) & (length == size) & (length % 16 == 0)
        telling &= is_tcp & ~chosen & (version >= 1) & (version <= NEWEST_VERSION) & (length <= size)
        for row in np.flatnonzero(telling).tolist():
            conversation = int(packets.conversation[row])
            if conversation in self._elsewhere:
                continue
            if starts_with_message(data[payload[row] : end[row]], size[row]):
                self._elsewhere.add(conversation)
        if self._elsewhere:
            chosen |= is_tcp & np.isin(packets.conversation, np.fromiter(self._elsewhere, np.uint64))
        self.segments += int(chosen.sum())
        self.encrypted |= bool((chosen & (size > 4) & np.isin(header >> 16, (0x1603, 0x1703))).any())

        rows = np.flatnonzero(chosen & ((size > 0) | (packets.tcp_flags & SYN > 0)))
        sequence = numbers(data, packets.transport_at[rows] + 4, ">u4")
        address_end = packets.source_at + np.where(packets.is_v6, 16, 4)
        fields = (
            *(packets.conversation, packets.source_at, address_end, packets.source_port, packets.tcp_flags),
            *(payload, end, size, packets.time, packets.frame),
        )
        for (
            row,
            number,
            conversation,
            source,
            source_end,
            port,
            flags,
            start,
            stop,
            count,
            time,
            frame,
        ) in zip(rows.tolist(), sequence.tolist(), *(each[rows].tolist() for each in fields), strict=True):
            direction = (conversation, data[source:source_end], port)
            stream = self._streams.get(direction)
            if stream is None or (flags & SYN and stream.opening != number):
                stream = self._begin(direction, packets_before + frame + 1)
                to = packets.destination_at[row]
                stream.receiver = data[to : to + source_end - source], int(packets.destination_port[row])
                if flags & SYN:
                    stream.open(number)
            stream.last_packet = packets_before + frame + 1
            if count > 0:
                stream.add(number + bool(flags & SYN), count, data[start:stop], time)

    def _begin(self, direction: _Direction, packet: int) -> Stream:
        if old := self._streams.get(direction):
            old.drain()
            self._closed.append((direction, old))
        if len(self._streams) + len(self._closed) >= MOST_STREAMS:
            raise InputError(f"has more than {MOST_STREAMS // 2:,} OpenFlow connections", self.collector.path)
        self._streams[direction] = Stream(packet)
        return self._streams[direction]

    def close(self) -> tuple[int, int]:
        """Take in what is still waiting. Returns the number of messages, and of packet-ins among them."""
        self._closed += self._streams.items()
        self._closed.sort(key=lambda each: each[1].first_packet)
        for _, stream in self._closed:
            stream.drain()
        streams = [stream for _, stream in self._closed]
        return sum(each.messages for each in streams), sum(len(each.packet_ins) for each in streams)

    def _recognise_reconnections(self, twins: dict[Stream, Stream]) -> None:
        """Give a connection with no handshake to a switch at its address that had no other just then."""
        hosts: dict[bytes, dict[int, list[Stream]]] = {}
        for (_, address, _), stream in self._closed:
            if stream.datapath_id is not None:
                hosts.setdefault(address, {}).setdefault(stream.datapath_id, []).append(stream)
        tries = 0
        for (_, address, _), stream in self._closed:
            if stream.datapath_id is not None or not stream.packet_ins or stream in twins:
                continue
            for datapath_id, others in hosts.get(address, {}).items():
                tries += len(others)
                if tries > MOST_TRIES:
                    return
                if not any(stream.overlaps(other) for other in others):
                    stream.datapath_id = datapath_id
                    others.append(stream)
                    self.collector.note(
                        "a connection whose handshake was not captured is credited to a switch that "
                        "connected from the same address at another time"
                    )
                    break

    def _unnamed_twins(self) -> dict[Stream, Stream]:
        """Connections with no handshake, each with a busier one that carries nearly all the same packet-ins.

        Two switches on one path see the same packets too, so a twin must also go from the same address to
        another controller, or on from the proxy that the other goes to.
        """
        carriers = [(address, stream) for (_, address, _), stream in self._closed if stream.packet_ins]
        twins: dict[Stream, Stream] = {}
        if len(carriers) > _MOST_COMPARED:
            return twins
        carriers.sort(key=lambda each: (each[1].datapath_id is None, -len(each[1].packet_ins)))
        for rank, (address, stream) in enumerate(carriers):
            for other_address, other in carriers[:rank] if stream.datapath_id is None else ():
                related = address in (other_address, other.receiver[0]) or other_address == stream.receiver[0]
                if related and stream.receiver != other.receiver and other not in twins:
                    shared = np.isin(stream.keys, other.keys).mean()
                    if shared >= _TWINS_SHARE and stream.overlaps(other):
                        twins[stream] = other
                        break
        return twins

    def finish(self) -> None:
        """Hand the packet-ins to the collector."""
        twins = self._unnamed_twins()
        self._recognise_reconnections(twins)
        names: dict[Stream, str] = {}
        for (_, address, port), stream in self._closed:
            if stream.datapath_id is not None:
                names[stream] = f"{stream.datapath_id:016x}"
            elif stream.packet_ins and stream not in twins:
                host = ipaddress.ip_address(address)
                names[stream] = f"{host}:{port}" if host.version == 4 else f"[{host}]:{port}"
                self.collector.note("a switch with no handshake in the capture is named by address and port")
            if stream.lost and stream.packet_ins:
                self.collector.note("parts of a connection were not captured, so packet-ins may be missing")
        names |= {stream: names[twin] for stream, twin in twins.items()}
        connections: dict[str, list[Stream]] = {}
        for stream, name in names.items():
            connections.setdefault(name, []).append(stream)
        kept = {
            stream: times
            for streams in connections.values()
            for stream, times in zip(streams, originals(streams), strict=True)
        }
        for stream, name in names.items():
            code = self.collector.switch_codes([name], [stream.first_packet], "packet")
            self.collector.add(kept[stream], switch=np.repeat(code, len(kept[stream])))
        if copies := sum(len(stream.packet_ins) - len(times) for stream, times in kept.items()):
            self.collector.note(
                f"{copies:,} copies of packet-ins, to other controllers or from a proxy, are left out"
            )
