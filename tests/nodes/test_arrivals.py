from types import SimpleNamespace

import pytest

from nodes.cli.arrivals import show_arrival


@pytest.mark.parametrize(
    ("state", "changes", "warnings", "said"),
    [
        ("done", {"unchanged": 2}, [], "and up to date"),
        ("done", {"unchanged": 2}, ["usb cannot be read"], "and nothing was changed"),
        ("failed", {"unchanged": 2}, [], "No file was changed in /d/"),
        ("done", {"unchanged": 2, "kept": 1}, [], "No file was changed in /d/"),
        ("done", {"unchanged": 2, "removed": 1}, [], "Updated /d/"),
        ("done", {"unchanged": 0}, [], "No file was saved in /d/"),
    ],
)
def test_a_folder_is_said_to_be_updated_or_up_to_date_only_if_it_is(capsys, state, changes, warnings, said):
    transfer = {"name": "d/", "path": "/d", "files": [], "changed": []}
    daemon = SimpleNamespace(get=lambda route: [])
    show_arrival(daemon, transfer | {"state": state, "changes": changes, "warnings": warnings})
    assert said in capsys.readouterr().out
