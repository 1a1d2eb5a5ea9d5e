"""No name of a place holds a password or a signature."""

import pytest

from fairclust.storage.places import StoragePath, redact, redact_url


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://ann:my secret@host/a.csv", "https://host/a.csv"),
        ("https://ann:se/c@re#t?@host/a.csv", "https://host/a.csv"),
        ("https://ann:12#secret@host/a.csv", "https://host/a.csv"),
        ("https://:secret@host", "https://host"),
        ("https://host/my homes.csv?sig=secret", "https://host/my homes.csv"),
        ("https://host/a.csv?ward='a b'&sig=secret", "https://host/a.csv"),
        ("https://host?by=ann@town&sig=secret", "https://host"),
        ("http://[::1]:80/a@b.csv?by=ann@town&sig=secret", "http://[::1]:80/a@b.csv"),
        ("zip://a.csv::https://ann:secret@host/a.zip", "zip://a.csv::https://host/a.zip"),
        ("zip://a.csv::https://host/z?by=a@b&sig=secret", "zip://a.csv::https://host/z"),
        ("s3://plans/ann@town/a.csv", "s3://plans/ann@town/a.csv"),
        ("my homes?.csv", "my homes?.csv"),
    ],
)
def test_a_whole_address_loses_its_credentials_and_nothing_else(url, shown):
    assert redact_url(url) == redact_url(shown) == shown


def test_a_quote_within_a_query_does_not_end_it():
    text = """failed ("https://host/a?ward='x'&sig=secret"), twice"""
    assert redact(text) == 'failed ("https://host/a"), twice'


def test_neither_a_name_nor_a_librarys_error_holds_the_credentials():
    place = StoragePath.of("http://ann:my secret@127.0.0.1/all homes/a.tif?sig=a/secret")
    assert (place.name, place.shown) == ("a.tif", "http://127.0.0.1/all homes/a.tif")
    assert place.parent.shown == "http://127.0.0.1/all homes"
    assert "secret" not in redact(str(FileNotFoundError(place.path)))
