from pathlib import Path

import pytest
import yaml

CONFIG = """
seed_everything: 3
model: {class_path: GAE, init_args: {lr: 0.5}}
trainer: {max_steps: 7}
"""


@pytest.fixture
def printed(cli):
    Path("own.yaml").write_text(CONFIG)
    return lambda *args: cli("fit", *args, "--print_config")


def test_each_option_that_a_later_config_changes_is_named(printed):
    lost = ("--trainer.max_steps", "5", "--model=DiGAE", "--model.lr=0.1")
    outcome = printed(*lost, "--seed_everything=3", "--data.halo=2", "--config", "own.yaml")
    assert yaml.safe_load(outcome.out)["trainer"]["max_steps"] == 7
    assert "--trainer.max_steps 5 (now 7), --model=DiGAE (now " in outcome.err
    assert "--model.lr=0.1 (now 0.5)" in outcome.err
    assert "seed" not in outcome.err
    assert "halo" not in outcome.err


@pytest.mark.parametrize("before", [(), ("--trainer.max_steps=4",), ("--config=own.yaml",)])
def test_an_option_after_the_config_wins_in_silence(printed, before):
    outcome = printed(*before, "--config=own.yaml", "--trainer.max_steps=5")
    assert (yaml.safe_load(outcome.out)["trainer"]["max_steps"], outcome.err) == (5, "")
