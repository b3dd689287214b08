"""Stored checkpoints must open in every later release. Never regenerate these files."""

from pathlib import Path

import pandas as pd
import pytest

STORED = sorted((Path(__file__).parent / "formats").glob("*.pt"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_checkpoint_gives_the_intervals_that_it_gave(cli, path):
    outcome = cli("predict", "--ckpt_path", path, "--output", "now.csv")
    then = pd.read_csv(path.with_suffix(".csv"))
    pd.testing.assert_frame_equal(pd.read_csv("now.csv")[then.columns], then, rtol=5e-3, atol=0.01)
    assert outcome.err == ""
