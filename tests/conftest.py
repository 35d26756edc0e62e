import pytest

from rarefit._compile import ways


@pytest.fixture
def by_numba(monkeypatch):
    """For what Numba must do with functions that could also be traced."""
    monkeypatch.setattr(ways, "_traced", lambda _: (None, "a test forbids it"))


@pytest.fixture(params=["traced", "numba"])
def either_way(request):
    if request.param == "numba":
        request.getfixturevalue("by_numba")
    return request.param
