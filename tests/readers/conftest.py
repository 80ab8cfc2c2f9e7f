import pytest


@pytest.fixture(params=["short", "long"])
def either_reader(request, monkeypatch):
    """Long text is read by pandas, in blocks. Here every file counts as long, and a block is a few lines."""
    if request.param == "long":
        monkeypatch.setattr("netsim.readers.tables.delimited._BULK_FROM", 0)
        monkeypatch.setattr("netsim.readers.tables.bulk._BLOCK", 120)
