from nightflow.config import Config
from tools import key_reference

KEYS = [key for _, _, keys in key_reference.tables() for key in keys]


def test_every_key_has_a_description():
    assert [key.path for key in KEYS if not key.description] == []


def test_the_page_is_up_to_date():
    written = key_reference.PAGE.read_text(encoding="utf-8")
    assert written == key_reference.page(), "run `make keys`"


def test_a_row_gives_the_keys_type_bounds_and_default():
    page = key_reference.page().replace("\N{NO-BREAK SPACE}", " ")
    assert "| `timezone` | time zone | required |" in page
    assert "| `flush_s` | number, > 0, ≤ 600 | `2` |" in page
    assert '| `listen` | address | `"127.0.0.1:8000"` |' in page
    assert "| `spool_percent` | limit | `{ warning = 50, critical = 90 }` |" in page
    assert "| `buses` | [tables by name](#busesname) |" in page
    paths = {key.path for key in KEYS}
    assert {"zones.NAME.exclude.from", "channels.NAME.modbus.fraction.divisor"} <= paths
    assert set(Config.model_fields) <= paths
