"""The store's modules have no import cycle. `lint-imports` checks this too, but skips imports under TYPE_CHECKING."""

import pytest


def test_no_module_of_the_store_is_in_an_import_cycle():
    graph = pytest.importorskip("grimp").build_graph("tailpipe", cache_dir=None)
    modules = graph.find_descendants("tailpipe.store")
    imports = [(module, imported) for module in modules for imported in graph.find_modules_directly_imported_by(module)]
    assert imports
    assert [(module, imported) for module, imported in imports if graph.chain_exists(imported, module)] == []
