"""Places for requests and their bytes, and the parcels in which they leave."""

from driftplane.dispatch.state import BLOCK_BYTES, BUCKETS_S, NO_CONTROLLER, Histogram, State
from driftplane.model.arrays import Ints
from driftplane.model.compiling import part
from driftplane.model.records import Bytes, copy


@part
def blocks_for(length: int) -> int:
    return (length + BLOCK_BYTES - 1) // BLOCK_BYTES


@part
def keep(state: State, data: bytes, start: int, length: int) -> int:
    """The place of a new request with these bytes. There must be room for it."""
    place = state.free_request
    if place:
        state.free_request = state.links[place].after
    else:
        place = state.last_request = state.last_request + 1
    state.kept += 1
    request, before = state.requests[place], 0
    request.length, request.block = length, 0
    for offset in range(0, length, BLOCK_BYTES):
        block = state.free_block
        if block:
            state.free_block = state.next_block[block]
        else:
            block = state.last_block = state.last_block + 1
        copy(state.content, block * BLOCK_BYTES, data, start + offset, min(length - offset, BLOCK_BYTES))
        if before:
            state.next_block[before] = block
        else:
            request.block = block
        before = block
        state.blocks += 1
    return place


@part
def release(state: State, place: int) -> None:
    request = state.requests[place]
    block = request.block
    for _ in range(blocks_for(request.length)):
        following = state.next_block[block]
        state.next_block[block], state.free_block = state.free_block, block
        block = following
        state.blocks -= 1
    state.links[place].after, state.free_request = state.free_request, place
    state.kept -= 1


@part
def post(state: State, number: int, destination: int, place: int) -> None:
    """Add a request of this switch to a destination's parcel. One that is dropped is only counted."""
    switch = state.switches[number]
    if not switch.parcels[destination]:
        switch.parcels[destination] = state.parcel_count = state.parcel_count + 1
        fresh = state.parcels[state.parcel_count]
        fresh.switch, fresh.destination, fresh.count, fresh.first = number, destination, 0, 0
    parcel = state.parcels[switch.parcels[destination]]
    parcel.count += 1
    if destination > state.local + NO_CONTROLLER:
        switch.dropped += 1
        if place:
            release(state, place)
        return
    if parcel.first:
        state.requests[parcel.last].next_in_parcel = place
    else:
        parcel.first = place
    parcel.last, state.requests[place].next_in_parcel = place, 0
    state.posted += state.requests[place].length


@part
def pack(state: State, out: Bytes, manifest: Ints) -> int:
    """Copy the parcels into `out`, end to end, and say how many they are.

    `manifest` gets a row for each: its switch, destination, number of requests and end.
    """
    at, count = 0, state.parcel_count
    for index in range(count):
        parcel = state.parcels[index + 1]
        place = parcel.first
        while place:
            request = state.requests[place]
            block, following = request.block, request.next_in_parcel
            for offset in range(0, request.length, BLOCK_BYTES):
                copy(
                    out,
                    at + offset,
                    state.content,
                    block * BLOCK_BYTES,
                    min(request.length - offset, BLOCK_BYTES),
                )
                block = state.next_block[block]
            at += request.length
            if parcel.destination >= state.local:
                release(state, place)
            place = following
        state.switches[parcel.switch].parcels[parcel.destination] = 0
        manifest[index, 0], manifest[index, 1] = parcel.switch, parcel.destination
        manifest[index, 2], manifest[index, 3] = parcel.count, at
    state.parcel_count = state.posted = 0
    return count


@part
def note_time(histogram: Histogram, seconds: float) -> None:
    bucket = 0
    for bound in BUCKETS_S:
        bucket += seconds > bound
    histogram.counts[bucket] += 1
    histogram.total += seconds
