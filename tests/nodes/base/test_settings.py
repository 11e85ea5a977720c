import os

import pytest

from nodes.base.settings import Settings, load_settings
from overlay.errors import LocalError
from tests.support import ROOT

SAVED = '# café\n  policy =  "mda"  \nshare = [\n  "médias",\n]\nmax-providers = 2\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_the_file_works_as_editors_save_it(tmp_path, encoding, ending):
    (tmp_path / "config.toml").write_bytes(SAVED.replace("\n", ending).encode(encoding))
    settings = load_settings(tmp_path, {})
    assert (settings.policy, settings.share, settings.max_providers) == ("mda", [tmp_path / "médias"], 2)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "config.toml").write_text('policy = "db"\nmeasure = "number"\nlisten = "127.0.0.1:1"')
    monkeypatch.setenv("KITH_POLICY", "ida")
    monkeypatch.setenv("KITH_LISTEN", "127.0.0.1:2")
    monkeypatch.setenv("KITH_SHARE", os.pathsep.join(["/a", "/b"]))
    settings = load_settings(tmp_path, {"listen": "[::1]:3", "policy": None})
    assert (settings.measure, settings.policy, str(settings.listen)) == ("number", "ida", "[::1]:3")
    assert list(map(str, settings.share)) == ["/a", "/b"]


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ('polcy = "mda"', "unknown setting 'polcy'; did you mean policy"),
        ('policy = "best"', "policy in .*config.toml cannot be 'best': expected one of flow"),
        ("policy = mda", "not valid TOML.*line 1"),
        ('listen = "7447"', "expected HOST:PORT"),
        ('listen = "a:70000"', "expected HOST:PORT"),
        ('advertise = "0.0.0.0"', "a host that others can call"),
        ('check = "no-such-scanner --quiet"', "no program 'no-such-scanner'"),
        ('check = "sh \'"', "closing quotation"),
        ("min_credibility = nan", "min_credibility"),
        ("share = 3", "share"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(tmp_path, saved, cause):
    (tmp_path / "config.toml").write_text(saved)
    with pytest.raises(LocalError, match=cause) as caught:
        load_settings(tmp_path, {})
    assert "\n" not in str(caught.value)


def test_a_bad_variable_or_flag_is_named_as_such(tmp_path, monkeypatch):
    with pytest.raises(LocalError, match=r"^--policy"):
        load_settings(tmp_path, {"policy": "best"})
    monkeypatch.setenv("KITH_PATIENCE", "long")
    with pytest.raises(LocalError, match=r"^KITH_PATIENCE"):
        load_settings(tmp_path, {})


def test_the_manual_has_every_setting():
    manual = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"| `{name}` |" not in manual] == []
