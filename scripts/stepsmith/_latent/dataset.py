"""The trees that the VAE learns from."""

import random

import numpy as np

from stepsmith._expressions.trees import Grammar


def sample_trees(grammar: Grammar, count: int, seed: int) -> np.ndarray:
    rng = random.Random(seed)
    return np.array([grammar.to_tree(grammar.sample(rng)) for _ in range(count)], dtype=np.int16)


def split_trees(trees: np.ndarray, train: int) -> tuple[np.ndarray, np.ndarray]:
    """The training trees, and the distinct others that are not among them.

    Samples from a small grammar repeat, so most of a plain hold-out would have been trained on.
    """
    seen = {tuple(tree) for tree in trees[:train]}
    unseen = sorted({tuple(tree) for tree in trees[train:]} - seen)
    return trees[:train], np.array(unseen, dtype=trees.dtype).reshape(-1, trees.shape[1])
