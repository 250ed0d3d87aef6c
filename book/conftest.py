"""Tell nbval to pass over the pixels in an explorer's HTML, as it does over any other picture."""


def pytest_collectstart(collector):
    if collector.path.suffix == ".ipynb" and hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r"data:image/\w+;base64,[\w+/=]+"] = "PICTURE"
