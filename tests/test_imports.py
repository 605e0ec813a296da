"""import-linter finds circles among siblings. This finds any, such as one through a package's own module."""

import graphlib

import grimp
import pytest


def order_modules(package):
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    return list(graphlib.TopologicalSorter(imports).static_order())


def test_no_modules_import_each_other_in_a_circle():
    assert "driftplane.proxy.proxy" in order_modules("driftplane")


def test_a_circle_that_is_only_for_typing_is_found(tmp_path, monkeypatch):
    (tmp_path / "ring").mkdir()
    (tmp_path / "ring/__init__.py").write_text("from ring.part import Part\nclass Whole: ...\n")
    (tmp_path / "ring/part.py").write_text(
        "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from ring import Whole\nclass Part: ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(graphlib.CycleError):
        order_modules("ring")
