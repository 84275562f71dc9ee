from typing import NamedTuple

import pytest

from napari_l1deblur.cli import main

QUICK = "--model mixednorm --weight 0.01 --max-iter 3"


class Ran(NamedTuple):
    status: int
    said: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """``l1deblur run`` in an empty folder, with a quick model unless the line chooses its own."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        own = "--model" in line or "--recipe" in line
        status = main(["run", *line.split(), *QUICK.split() * (not own)])
        return Ran(status, " ".join("".join(capsys.readouterr()).split()))

    return run
