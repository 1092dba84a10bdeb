def pytest_collection_modifyitems(items):
    """Case after case, so that each process of a parallel run has its own studies to do."""
    places = [place for place, item in enumerate(items) if item.get_closest_marker("law")]
    laws = sorted((items[x] for x in places), key=lambda item: item.callspec.params["run"].number)
    for place, item in zip(places, laws, strict=True):
        items[place] = item
