"""These tests need the extra ``dcore``, and run only when they are named, as .ci/dcore does."""

import pytest


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
