import pytest


@pytest.fixture
def with_gaussian(dock):
    """Set as a script sets it: by its width alone."""

    def docked(title):
        widget = dock(title)
        widget.psf_width.value = 1.5
        return widget

    return docked
