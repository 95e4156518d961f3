import pytest

from risgym import load_element
from risgym.files.storage.text import read_toml

SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_text_reads_the_same_however_it_is_saved(tmp_path, element_file, variant):
    (path := tmp_path / "a.toml").write_bytes(SAVED_AS[variant]("[options]\nrho_b = 0.5\n"))
    assert read_toml(path) == {"options": {"rho_b": 0.5}}
    clean = load_element(element_file)
    element_file.write_bytes(SAVED_AS[variant](element_file.read_text()))
    assert load_element(element_file) == clean


def test_a_toml_error_quotes_its_line(tmp_path):
    (path := tmp_path / "a.toml").write_text("[options]\nrho_b = 0,5\n")
    with pytest.raises(ValueError, match=r"line 2.*rho_b = 0,5.*decimal point"):
        read_toml(path)
