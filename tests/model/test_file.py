"""A model's file when it is changed, cut short or too large, and when a save fails."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    FIXTURES,
    STOCK_RETURNS,
)

import genac
from genac import limits
from genac.model import file as modelfile

STORED = FIXTURES / "v1" / "finished" / "model.json"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda stored: stored.update(format_version=6), "newer genac"),
        (lambda stored: stored.update(format="other"), "no genac model"),
        (lambda stored: stored.pop("margins"), "'margins' is missing"),
        (lambda stored: stored["root"]["generator"]["log_atoms"].reverse(), "edited or damaged"),
    ],
)
def test_a_changed_file_is_refused(table_model, tmp_path, edit, message):
    table_model.save(path := tmp_path / "model.json")
    edit(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))
    with pytest.raises(genac.InputError, match=message):
        genac.load(path)


def test_a_failed_save_leaves_the_old_file(table_model, tmp_path, monkeypatch):
    (path := tmp_path / "model.json").write_text("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(genac.InputError, match="No space left"):
        table_model.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.json", "old")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@given(st.integers(0, len(STORED.read_bytes()) - 3))
def test_a_model_that_is_cut_short_is_refused(path, length):
    path.write_bytes(STORED.read_bytes()[:length])
    with pytest.raises(genac.InputError, match="cut short"):
        genac.load(path)


VALUES = st.sampled_from([None, True, -1, 0, 7, 1e300, "__import__('os')", [], [[]], {}, [0, 0]])


@settings(max_examples=100)
@given(st.data(), VALUES, st.sampled_from(["v1", "v2"]))
def test_an_edited_model_is_refused_or_valid_even_with_a_fresh_checksum(path, data, value, version):
    original = json.loads((FIXTURES / version / "finished" / "model.json").read_text())
    del original["checksum"]
    holder = edited = copy.deepcopy(original)
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else [0, -1]))
        if not (
            isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 4))
        ):
            break
        holder = holder[key]
    holder[key] = value
    path.write_text(json.dumps(edited | {"checksum": modelfile._checksum(edited)}))
    try:
        model = genac.load(path)
    except genac.InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert model.copula.cdf([0.3, 1, 1]) == pytest.approx(0.3, abs=1e-6)


def test_a_model_too_large_to_load_is_refused_at_its_first_resample(
    stock_models, monkeypatch, tmp_path
):
    monkeypatch.setattr(limits, "MODEL_BYTES", 60_000)
    with pytest.raises(genac.InputError, match=r"Set resamples=\d or fewer"):
        genac.fit(STOCK_RETURNS[:150], "gaussian", resamples=2000)
    with pytest.raises(genac.InputError, match="could not be loaded again"):
        stock_models[0].save(tmp_path / "m.json")
    assert not (tmp_path / "m.json").exists()
