"""The pretrained encoder. Those that fetch it are marked slow, so `make test` needs no network."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.cli import main
from bayeslabels.text import encoder
from tests.tickets import tickets

pytestmark = pytest.mark.filterwarnings("ignore:Taken as text")
MODEL = "sentence-transformers/all-MiniLM-L6-v2"
ROWS, TRUTH = tickets(200)


@pytest.fixture
def folder(tmp_path):
    """A copy of the model that a test may change."""
    return shutil.copytree(encoder.model_folder(MODEL, may_download=True), tmp_path / "model")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(encoder, "find_spec", lambda name: None)
    with pytest.raises(bl.InputError, match=r"pip install \".\[text\]\""):
        bl.audit(ROWS, "topic", text_model=MODEL)


@pytest.mark.slow
def test_the_vectors_are_those_of_transformers():
    """The figures are from transformers' own BertModel on PyTorch, with the mean of the tokens."""
    texts = [
        "My card was declined twice today.",
        "ok",
        "Où est ma carte bancaire ? " + "It has been weeks, and nothing came. " * 9,
    ]
    vectors = encoder.load_encoder(MODEL, may_download=True).embed(texts)
    first_entries = [
        [0.0009, 0.0550, 0.0640, 0.0462],
        [-0.0461, -0.0591, -0.0219, 0.0169],
        [0.0101, 0.0867, 0.0621, -0.0045],
    ]
    np.testing.assert_allclose(vectors[:, :4], first_entries, atol=5e-4)
    np.testing.assert_allclose(vectors[1:] @ vectors[0], [0.2015, 0.0494], atol=1e-3)


@pytest.mark.slow
def test_an_audit_knows_words_that_its_table_never_had(tmp_path):
    result = bl.audit(ROWS, "topic", text_model=MODEL, quick=True)
    new = ["you took too much money", "the package never arrived", "I forgot my passphrase", None]
    assert "text model, ridge" in result.members.index
    assert result.predict(new)[:3].tolist() == ["billing", "delivery", "login"]

    loaded = bl.load(result.save(tmp_path / "audit.nc"))
    pd.testing.assert_frame_equal(loaded.predict_proba(new), result.predict_proba(new))


@pytest.mark.slow
def test_a_folder_serves_the_command_and_must_not_change(folder, tmp_path):
    ROWS.to_csv(tmp_path / "in.csv", index=False)
    options = ["--label", "topic", "--quick", "--text-model", folder, "--out", tmp_path]
    assert main(["audit", *map(str, [tmp_path / "in.csv", *options])]) == 0

    (folder / "1_Pooling/config.json").write_text('{"pooling_mode_cls_token": true}')
    with pytest.raises(bl.InputError, match="not the one that this audit was made with"):
        bl.load(tmp_path / "result.nc").predict(["a refund please"])

    shutil.rmtree(folder)
    assert len(bl.load(tmp_path / "result.nc").review()) == 200


@pytest.mark.slow
def test_a_model_with_code_or_damaged_files_is_refused(folder):
    config = json.loads((folder / "config.json").read_text())
    (folder / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(bl.InputError, match="cannot be read"):
        bl.audit(ROWS, "topic", text_model=folder)

    (folder / "config.json").write_text(json.dumps(config | {"auto_map": {"AutoModel": "own.Own"}}))
    with pytest.raises(bl.InputError, match="without other code"):
        bl.audit(ROWS, "topic", text_model=folder)


@pytest.mark.slow
def test_an_unknown_model_and_no_network_are_told_apart(monkeypatch):
    with pytest.raises(bl.InputError, match="no folder, and no open model"):
        encoder.load_encoder("not/a/name", may_download=True)
    with pytest.raises(bl.InputError, match="a saved result downloads nothing"):
        encoder.load_encoder("nobody/nothing", may_download=False)

    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(bl.InputError, match="Check its name and the network"):
        encoder.load_encoder("nobody/nothing", may_download=True)
