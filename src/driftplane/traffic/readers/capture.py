"""A capture's requests: its packet-ins if it is of a control channel, and otherwise its flows."""

from collections.abc import Sequence

import numpy as np

from driftplane.errors import InputError
from driftplane.files.text import File
from driftplane.traffic.readers.channel import Channel
from driftplane.traffic.readers.collecting import Collector
from driftplane.traffic.readers.flows import Flows
from driftplane.traffic.readers.packets import LINKS, decode
from driftplane.traffic.readers.records import first_time, read_frames
from driftplane.traffic.series import Series
from driftplane.traffic.trace import Trace


def read_captures(paths: Sequence[File], collector: Collector) -> Trace | Series:
    channel, flows = Channel(collector), Flows(collector)
    frame_count = packet_count = 0
    links: set[int] = set()
    # Reassembly would take the segments of an earlier file, given later, for repeats.
    for path in sorted(paths, key=first_time) if len(paths) > 1 else paths:
        collector.path = path
        for frames in read_frames(path):
            packets = decode(frames)
            channel.add(packets, frame_count)
            flows.add(packets)
            frame_count += len(frames.start)
            packet_count += len(packets.frame)
            links.update(np.unique(frames.link).tolist())
    if unknown := ", ".join(map(str, sorted(links - LINKS.keys()))):
        if not packet_count:
            cause = f"its link type, {unknown}, cannot be read; capture on Ethernet, loopback or `any`"
            raise InputError(cause, collector.path)
        collector.note(f"packets of link type {unknown} are left out")

    messages, packet_ins = channel.close()
    mostly_control = 2 * channel.segments > packet_count
    if mostly_control and channel.encrypted and not packet_ins:
        raise InputError("its control channel is encrypted, so packet-ins cannot be counted", collector.path)
    if packet_ins or (messages and mostly_control):
        del flows
        channel.finish()
        if others := frame_count - channel.segments:
            collector.note(f"requests are its packet-ins; {others:,} packets outside OpenFlow are left out")
        return collector.finish("capture of a control channel", control_channel=True, exact_times=True)
    flows.finish()
    collector.note("a request is the first packet of a flow, with both directions counted as one flow")
    if others := frame_count - packet_count:
        collector.note(
            f"{others:,} of {frame_count:,} packets are not IP, or are later fragments, and are left out"
        )
    return collector.finish("capture of the data plane", exact_times=True)
