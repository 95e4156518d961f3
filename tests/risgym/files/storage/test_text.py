import pytest

from risgym import load_element
from risgym.files.storage.text import read_text, read_toml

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


SHORT = ["0x83,-45", "1;250\n1;276\n", "2°\t-1\n0x71,-14.32", "# “x” ±1 €\n", "# coding: latin-1 µW\n1\n"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_short_files_are_decoded_exactly(tmp_path, encoding):
    for text in SHORT:
        for padding in (0, 1, 64):
            (path := tmp_path / "a.csv").write_bytes((text + "\0" * padding).encode(encoding))
            assert read_text(path, "cp1252", padded=True) == text


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk"])
def test_a_comment_in_another_code_page_leaves_the_numbers_readable(tmp_path, encoding):
    for row in ("1,2\n", "1,23\n"):  # an even number of bytes is also valid UTF-16
        (path := tmp_path / "a.csv").write_bytes(f"# 位相、角度°\n{row}".encode(encoding))
        assert read_text(path, "cp1252").endswith(f"\n{row}")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"a = '\xb5'\n", "save the file as UTF-8"), (b"a = '\xb5W'\n", "as UTF-8"), (b"a = 1\0\nb = 2\n", "not a text")],
)
def test_toml_must_be_unicode_text(tmp_path, content, message):
    (path := tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_toml(path)
