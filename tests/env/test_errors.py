import pytest

from alloc_env import InputError, load_scenario
from alloc_env.errors import notice, shortened


def test_control_characters_never_reach_the_terminal(caplog, tmp_path):
    notice("the column \x1b[2J\x07\u202e日本")
    assert caplog.messages == ["the column \\x1b[2J\\x07\\u202e日本"]
    with pytest.raises(InputError) as raised:
        load_scenario(tmp_path / "\x1b[2J.json")
    assert "\\x1b[2J.json" in str(raised.value)


def test_a_long_list_is_shortened():
    assert (shortened([1, 2], 2), shortened([1, 2, 3], 2)) == ("1, 2", "1, 2, ...")
