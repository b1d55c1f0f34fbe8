"""The random valid trees on which the VAE is trained and tested: section 4.2 of the paper."""

import random

import numpy as np

from stepsmith._expressions.trees import Grammar


def sample_trees(grammar: Grammar, count: int, seed: int) -> np.ndarray:
    """Return `count` random trees as integers, with shape (count, nodes). Trees may repeat."""
    rng = random.Random(seed)
    return np.array([grammar.to_tree(grammar.sample(rng)) for _ in range(count)], dtype=np.int16)


def split_trees(trees: np.ndarray, train: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first `train` trees, and the distinct later ones that are not among them.

    The paper holds out all the later trees. But samples from a small grammar repeat, so most of
    those would have been trained on.
    """
    seen = {tuple(tree) for tree in trees[:train]}
    unseen = sorted({tuple(tree) for tree in trees[train:]} - seen)
    return trees[:train], np.array(unseen, dtype=trees.dtype).reshape(-1, trees.shape[1])
