"""Time and peak memory of reading large traces, captures and series, at a quarter of the size and in full.

Each read, with the replay built from it, runs in a process of its own. The baselines are the plain way to do
the same in Python, the csv and json modules and dpkt, run on the smaller file.
"""

import csv
import json
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS = 10_000_000
BYTES = 10**9
SWITCHES = [f"s{number}" for number in range(100)]
WEEK = 7 * 24 * 240
PIECE = 25_000


def write_trace(path, share):
    rng = np.random.default_rng(1)
    with open(path, "w") as file:
        file.write("time,switch\n")
        for _ in range(int(ROWS * share) // PIECE):
            times = (1.7e9 + 3600 * rng.random(PIECE)).tolist()
            names = rng.integers(len(SWITCHES), size=PIECE).tolist()
            file.writelines(f"{when:.6f},s{name}\n" for when, name in zip(times, names, strict=True))
    return int(ROWS * share)


def write_capture(path, share, payload, port, per_flow):
    """TCP segments that each carry `payload`. Returns the number of packets."""
    ip = struct.pack(">BBH5xB2x8x", 0x45, 0, 40 + len(payload), 6)
    frame = bytes(12) + b"\x08\x00" + ip + struct.pack(">HH8xBB6x", 0, port, 0x50, 0x10) + payload
    record = struct.pack("<8xII", len(frame), len(frame)) + frame
    rows = np.tile(np.frombuffer(record, np.uint8), (PIECE, 1))
    pieces = -(-int(BYTES * share) // rows.size)
    with open(path, "wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1))
        for piece in range(pieces):
            number = piece * PIECE + np.arange(PIECE)
            flow, turn = np.divmod(number, per_flow) if per_flow else np.divmod(number, 100)[::-1]
            fields = [
                (0, "<u4", 1_700_000_000 + number // 10_000),
                (4, "<u4", number % 10_000 * 100),
                (42, ">u4", 0x0A000000 + flow % 50_000),
                (50, ">u2", 20_000 + flow // 50_000),
                (54, ">u4", turn * len(payload)),
            ]
            for at, kind, values in fields:
                rows[:, at : at + int(kind[-1])] = values.astype(kind).view(np.uint8).reshape(PIECE, -1)
            file.write(rows.tobytes())
    return pieces * PIECE


def write_flows(path, share):
    return write_capture(path, share, bytes(130), 443, 2) // 2


def write_packet_ins(path, share):
    packet_in = struct.pack(">BBHIIHBBQHH6x", 4, 10, 162, 0, 0, 128, 0, 0, 0, 1, 4) + bytes(128)
    return write_capture(path, share, packet_in, 6653, None)


def made_up_counts(share):
    """A week of 15-second samples, in full."""
    rows = int(WEEK * share)
    return 1_700_000_000 + 15 * np.arange(rows), np.random.default_rng(1).poisson(3000, (rows, 50))


def write_dashboard(path, share):
    times, counts = made_up_counts(share)
    header = ",".join(["Time", *SWITCHES[:50]])
    np.savetxt(path, np.column_stack([times, counts]), "%d", ",", header=header, comments="")
    return counts.sum()


def write_range_query(path, share):
    times, counts = made_up_counts(share)
    result = [
        {
            "metric": {"__name__": "packet_ins_total", "switch": name},
            "values": list(zip(times.tolist(), map(str, totals.tolist()), strict=True)),
        }
        for name, totals in zip(SWITCHES, counts.cumsum(axis=0).T, strict=False)
    ]
    path.write_text(json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}))
    return counts[1:].sum()


def json_module(path):
    with open(path) as file:
        result = json.load(file)["data"]["result"]
    return sum(int(np.diff([float(value) for _, value in each["values"]]).sum()) for each in result)


def driftplane(path):
    from driftplane import progress
    from driftplane.cli.output import progress_bar
    from driftplane.traffic.readers import read_trace
    from driftplane.traffic.replay import build_replay
    from driftplane.traffic.series import Series

    with progress.shown_by(progress_bar):
        if isinstance(found := read_trace(path), Series):
            return found.requests
        replay = build_replay(found, SWITCHES, 10)
    return replay.totals(0, replay.slots).sum()


def csv_module(path):
    with open(path, newline="") as file:
        return len([(float(row["time"]), row["switch"]) for row in csv.DictReader(file)])


def dpkt_flows(path):
    import dpkt

    firsts = {}
    with open(path, "rb") as file:
        for when, frame in dpkt.pcap.Reader(file):
            ip = dpkt.ethernet.Ethernet(frame).data
            firsts.setdefault(frozenset([(ip.src, ip.data.sport), (ip.dst, ip.data.dport)]), when)
    return len(firsts)


def measure(reader, path, expected):
    """CPU seconds and peak megabytes."""
    command = [sys.executable, __file__, reader.__name__, path]
    requests, seconds, peak = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
    if int(requests) != expected:
        sys.exit(f"{reader.__name__} found {int(requests):,} requests, not {expected:,}")
    return float(seconds), int(peak) * 1024 / 1e6


def main():
    cases = [
        ("CSV of unsorted times", write_trace, csv_module),
        ("data-plane capture", write_flows, dpkt_flows),
        ("control-channel capture", write_packet_ins, None),
        ("CSV with a column for each switch", write_dashboard, None),
        ("Prometheus range query", write_range_query, json_module),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for name, write, baseline in cases:
            requests = write(path, 0.25)
            quarter, _ = measure(driftplane, path, requests)
            plain = baseline and measure(baseline, path, requests)[0]
            requests = write(path, 1)
            seconds, peak = measure(driftplane, path, requests)
            print(f"{name}: {requests:,} requests in {path.stat().st_size / 1e6:,.0f} MB")
            print(f"  {seconds:.1f} s of CPU, {peak:.0f} MB at the peak (target: under 1,000 MB)")
            print(f"  4 times the size takes {seconds / quarter:.1f} times as long")
            if baseline:
                print(f"  {plain / quarter:.1f} times as fast as {baseline.__name__}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        count = globals()[sys.argv[1]](sys.argv[2])
        # getrusage would include the peak of the process that started this one.
        peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        print(count, time.process_time(), peak)
    else:
        main()
