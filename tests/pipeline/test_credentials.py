"""Credentials in a storage URI are repeated nowhere. Every URI here fails, or is left, before any connection."""

import traceback

import pytest
from studies import command

from pimcqr.errors import InputError, RunError
from pimcqr.pipeline.storage.store import Store
from pimcqr.pipeline.storage.uris import label_and_secrets

LOCAL = "?endpoint_override=127.0.0.1:9&scheme=http&region=us-east-1"


@pytest.fixture(autouse=True)
def no_metadata(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.mark.parametrize("scheme", ["s3", "unknown"])
@pytest.mark.parametrize("mark", [*"/?#[] ", "@a/", "%zz", "\n"])
def test_a_uri_that_cannot_be_opened_is_refused_without_its_credentials(scheme, mark):
    uri = f"{scheme}://AKIDKEY:wJalr{mark}XUtnF@runs/a run{LOCAL}"
    with pytest.raises(InputError) as refused:
        Store.at(uri)
    said = "".join(traceback.format_exception(refused.value)) + repr(refused.value.__context__)
    assert not any(piece in said for piece in ("AKIDKEY", "wJalr", "XUtnF"))


@pytest.mark.parametrize(
    ("uri", "label", "secrets"),
    [
        ("s3://key:a%2Fb@runs/card/?region=eu", "s3://runs/card", {"key", "a%2Fb", "a/b"}),
        ("s3://runs/card@2", "s3://runs/card@2", set()),
        ("abfs://runs@account/card?sv=1&sig=x%3D", "abfs://account/card", {"x%3D", "x="}),
    ],
)
def test_the_label_is_the_place_alone(uri, label, secrets):
    assert (label_and_secrets(uri)[0], set(label_and_secrets(uri)[1])) == (label, secrets)


def test_the_storage_s_own_complaints_and_a_misplaced_uri_are_cleaned(capsys):
    store = Store.at(uri := f"s3://AKIDKEY:wJalr%2FXUtnF@runs/card{LOCAL}")
    with pytest.raises(RunError, match=r"no such key as \*\*\*, signed \*\*\*\)"), store.explained("read", "run.json"):
        raise OSError("no such key as AKIDKEY, signed wJalr/XUtnF")
    assert command("check", uri) == 2
    said = capsys.readouterr().err + repr(store)
    assert "runs/card" in said and "wJalr" not in said and "AKIDKEY" not in said
