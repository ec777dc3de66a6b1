"""Each package lists the modules that other packages may import."""

from importlib import import_module

import grimp


def test_packages_import_only_what_the_others_list():
    graph, crossing = grimp.build_graph("qiskit_projfgd", cache_dir=None), set()
    for importer in graph.modules:
        for imported in graph.find_modules_directly_imported_by(importer):
            _, *parts = imported.split(".")
            if len(parts) > 1 and importer.split(".")[1:2] != parts[:1]:
                crossing.add((parts[0], parts[1]))
    assert len(crossing) > 50
    listed = {
        package: import_module(f"qiskit_projfgd.{package}").__all__ for package, _ in crossing
    }
    assert [pair for pair in sorted(crossing) if pair[1] not in listed[pair[0]]] == []
