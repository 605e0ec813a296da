"""Networks from topohub and from files, with the format found from the content."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from driftplane.errors import InputError
from driftplane.files.formats import Format, Sample, Stated, candidates, refusal
from driftplane.files.text import HEAD_BYTES
from driftplane.topology.network import Network
from driftplane.topology.readers import faucet, sndlib
from driftplane.topology.readers.assembly import Record, assemble, with_implied_nodes
from driftplane.topology.readers.documents import is_plain, lines_of, text_of
from driftplane.topology.readers.formats import FOREIGN, FORMATS, Reader

HUB = "topohub:"

# In these, a node may be repeated, or be named only by a link.
_IMPLYING_NODES = ("onos", "ryu", "floodlight", "opendaylight", "mininet", "edge-list", "rocketfuel")
_ADVICE = "`driftplane inspect --formats` lists the formats, any of which can be stated"


def is_network(source: str | Path) -> bool:
    """Whether it plainly is one, by a mark of its format. JSON could be a log, and an edge list any table."""
    if str(source).startswith(HUB):
        return True
    try:
        sample = Sample(source)
        return any(each.recognises(sample) for each in FORMATS if not each.by_shape)
    except InputError:
        return False


def _format_of(sample: Sample, stated: Stated) -> Format[Reader]:
    if stated.format:
        return candidates(FORMATS, sample, stated)[0]
    found = candidates(FORMATS, sample)
    # Comments, or a long list of hosts or VLANs, may come before the first sign.
    if all(each.by_shape for each in found) and is_plain(sample) and len(text_of(sample)) > HEAD_BYTES:
        lines_of(sample)
        whole = Sample(sample.path, text_of(sample))
        found = [each for each in FORMATS if not each.by_shape and each.recognises(whole)] or found
    if found and not found[0].by_shape:
        return candidates(FORMATS, sample, replace(stated, format=found[0].key))[0]
    if stated.columns:
        return candidates(FORMATS, sample, replace(stated, format="edge-list"))[0]
    if not found or any(each.recognises(sample) for each in FOREIGN):
        raise refusal(sample, "a network", _ADVICE, FOREIGN)
    return found[0]


def _records(path: Path, stated: Stated) -> tuple[Format[Reader], list[Record]]:
    sample = Sample(path)
    format = _format_of(sample, stated)
    subject = "a list of links" if format.key == "edge-list" else format.name
    seems = f"is stated to be {subject}" if stated.format else f"looks like {subject}"
    try:
        return format, list(format.read(sample, stated))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{seems}, but an entry lacks {error!s:.60}", path) from None
    except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{seems}, but its entries have another shape", path) from None


def _read_files(sources: Sequence[str | Path], stated: Stated) -> Network:
    if not sources:
        raise InputError("no network file is given")
    # A controller that has found no links exports an empty list, which could be any format.
    parts = [(Path(source), *_records(Path(source), stated)) for source in sources]
    parts = [part for part in parts if part[2]] or parts
    first, format, _ = parts[0]
    for path, other, _ in parts:
        if other.key != format.key:
            raise InputError(f"is {other.name}, and cannot be joined with {format.name}", path)
    records = [record for _, _, part in parts for record in part]
    if format.key == "sndlib":
        records = sndlib.joined([part for _, _, part in parts])
    elif format.key == "faucet":
        records = with_implied_nodes(faucet.resolved(records))
    elif format.key in _IMPLYING_NODES:
        records = with_implied_nodes(records)
    return assemble(records, format.name, first, stated)


def read_network(
    sources: str | Path | Sequence[str | Path],
    *,
    format: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    link_unit: str | None = None,
) -> Network:
    """From a file, the files of one export, or a name such as topohub:sndlib/germany50.

    The other arguments say what the file does not, as the keys of those names under [network] do.
    """
    sources = [sources] if isinstance(sources, str | Path) else sources
    stated = Stated(format, {role.casefold(): each for role, each in (columns or {}).items()}, link_unit)
    if len(sources) == 1 and str(sources[0]).startswith(HUB):
        from driftplane.topology.readers.hub import read_hub

        if stated or link_unit:
            raise InputError("a network from topohub has no format, columns or link unit to state")
        network = read_hub(str(sources[0]).removeprefix(HUB))
    else:
        network = _read_files(sources, stated)
    if len(network.nodes) > 1 and not len(network.links):
        remark = "the network has no links; if they are in a second file, give both"
    elif network.components > 1:
        remark = f"the network is in {network.components:,} parts with no links between them"
    else:
        return network
    return replace(network, notes=(*network.notes, remark))
