"""The JSON answer to Prometheus's range query, or several answers one after another."""

import json
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import File
from driftplane.traffic.readers import headings
from driftplane.traffic.readers.amounts import MOST_VALUE
from driftplane.traffic.readers.clock import Clock
from driftplane.traffic.readers.collecting import Collector
from driftplane.traffic.readers.headings import Clue
from driftplane.traffic.readers.objects import has_keys, read_objects

NAME = "Prometheus range query"


def recognises(sample: Sample) -> bool:
    return has_keys(sample, "resultType|errorType") or has_keys(sample, "metric", "values")


def _packed(found: dict[str, Any]) -> dict[str, Any]:
    """A series' pairs as an array, which takes a tenth of the room of lists."""
    if isinstance(found.get("values"), list):
        try:
            found["values"] = np.array([(float(time), float(value)) for time, value in found["values"]])
        except (TypeError, ValueError, OverflowError):
            found["values"] = None
    return found


def _results(answer: Any, path: File) -> list[Any]:
    """From a whole answer, or the part of it that was cut out with jq."""
    if isinstance(answer, dict) and answer.get("status") == "error":
        raise InputError(f"is Prometheus's report of an error: {str(answer.get('error'))[:200]!r}", path)
    data = answer.get("data", answer) if isinstance(answer, dict) else None
    if isinstance(data, dict) and data.get("resultType", "matrix") != "matrix":
        raise InputError("is the answer to an instant query; a series comes from /api/v1/query_range", path)
    results = data.get("result", [data]) if isinstance(data, dict) else None
    return results if isinstance(results, list) else [None]


def _heading(labels: dict[str, Any]) -> str:
    pairs = (f"{key}={json.dumps(str(labels[key]), ensure_ascii=False)}" for key in sorted(labels))
    return f"{labels.get('__name__', '')}{{{', '.join(pairs)}}}"


def read(path: File, collector: Collector, stated: Stated) -> str:
    clock, evidence, any_read = Clock(collector), collector.evidence, False
    for batch in read_objects(path, collector, _packed):
        for line, answer in zip(*batch, strict=True):
            for each in _results(answer, path):
                labels, pairs = (each.get("metric"), each.get("values")) if isinstance(each, dict) else (0, 0)
                if not isinstance(labels, dict) or not isinstance(pairs, np.ndarray):
                    raise InputError(
                        'needs "metric", and "values" of a time and a number, in each series', path
                    )
                if not len(pairs):
                    continue
                name, values, any_read = _heading(labels), np.ascontiguousarray(pairs[:, 1]), True
                if len(wrong := values[(values < 0) | (values > MOST_VALUE)]):
                    raise InputError(
                        f"{name[:80]} has the value {wrong[0]:g}, which is no count or rate", path
                    )
                if not headings.metric(name):
                    why = "the series have no metric's name, as after rate() (increase() needs a scale)"
                    evidence.whole = evidence.fractional = Clue("rates", why)
                collector.by_column([name], stated)
                lines = [line] * len(values)
                switch = np.repeat(collector.switch_codes([name], [line]), len(values))
                collector.add(clock.from_numbers(pairs[:, 0], lines), lines, switch=switch, values=values)
    if not any_read:
        raise InputError("holds no series; the query matched nothing in that range of time", path)
    return NAME
