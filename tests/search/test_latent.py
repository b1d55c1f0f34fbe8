import numpy as np
import pytest

from helpers import PAPER, RICH
from stepsmith._latent.dataset import sample_trees, split_trees
from stepsmith._latent.training import train_vae
from stepsmith._settings.schema import VaeSettings


def test_the_published_model_reconstructs_unseen_trees():
    trees = sample_trees(PAPER, 5000, 0)
    codec, report = train_vae(PAPER, trees, VaeSettings())
    training, unseen = split_trees(trees, 4000)
    assert not set(map(tuple, training)) & set(map(tuple, unseen))
    assert (report["hidden"], report["latent"]) == ([28, 64], 7)
    assert (
        report["unseen_reconstruction"]
        == (codec.decode(codec.encode(unseen)) == unseen).all(axis=1).mean()
        > 0.95
    )
    assert report["total_loss"] == pytest.approx(
        report["reconstruction_loss"] + 0.1 * report["kl_loss"]
    )
    assert 0.5 < report["valid_share"] < 1


def test_masked_decoding_is_always_valid_and_training_repeats():
    settings, trees = VaeSettings(trees=200, train=150, iterations=20), sample_trees(RICH, 200, 0)
    codec, again = (train_vae(RICH, trees, settings)[0] for _ in range(2))
    points = np.random.default_rng(0).normal(0, 3, (300, codec.size))
    assert all(map(RICH.is_valid, codec.decode_valid(points).tolist()))
    assert not all(map(RICH.is_valid, codec.decode(points).tolist()))
    for name, weights in codec.weights.items():
        np.testing.assert_array_equal(weights, again.weights[name])


def test_a_published_model_that_ends_in_a_local_minimum_is_trained_again(monkeypatch):
    trees, losses = sample_trees(PAPER, 200, 0), [3.0, 1.0, 2.0]
    poor_weights = train_vae(PAPER, trees, VaeSettings(trees=200, train=150, iterations=1))[
        0
    ].weights

    def poor_attempt(*_):
        return poor_weights, {"total_loss": losses.pop(0), "seconds": 1.0}

    monkeypatch.setattr("stepsmith._latent.training._train", poor_attempt)
    report = train_vae(PAPER, trees, VaeSettings(trees=200, train=150))[1]
    assert (report["total_loss"], report["seconds"]) == (1.0, 3.0)
