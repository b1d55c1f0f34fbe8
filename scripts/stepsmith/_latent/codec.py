"""A trained VAE as plain arrays, so that a search needs no torch."""

from collections.abc import Mapping

import numpy as np

from stepsmith._expressions.trees import Grammar

LATENT_BOX = 3.0  # BO searches this far along each axis


class Codec:
    def __init__(self, grammar: Grammar, weights: Mapping[str, np.ndarray]) -> None:
        self.grammar, self.weights = grammar, weights
        self.size = int(weights["decoder_0_weight"].shape[1])

    def _forward(self, network: str, values: np.ndarray) -> np.ndarray:
        layers = sum(name.startswith(network) for name in self.weights) // 2
        for layer in range(layers):
            values = np.maximum(values, 0.0) if layer else values
            values = (
                values @ self.weights[f"{network}_{layer}_weight"].T
                + self.weights[f"{network}_{layer}_bias"]
            )
        return values

    def encode(self, trees: np.ndarray) -> np.ndarray:
        """The mean of each tree's latent distribution."""
        one_hot = np.eye(len(self.grammar.symbols))[trees].reshape(len(trees), -1)
        return self._forward("encoder", one_hot)[:, : self.size]

    def _logits(self, points: np.ndarray) -> np.ndarray:
        return self._forward("decoder", points).reshape(len(points), self.grammar.nodes, -1)

    def decode(self, points: np.ndarray) -> np.ndarray:
        """The likeliest symbol at each node, as published. The tree may be invalid."""
        return self._logits(points).argmax(axis=2)

    def decode_valid(self, points: np.ndarray) -> np.ndarray:
        """From the root down, the likeliest symbol that the node's parent and depth allow."""
        logits, arities = self._logits(points), np.array(self.grammar.arities)
        trees = np.zeros(logits.shape[:2], dtype=int)
        for node in range(self.grammar.nodes):
            allowed = arities >= 0 if node < self.grammar.nodes // 2 else arities == 0
            needed = arities[trees[:, (node - 1) // 2]] >= 1 + node % 2 if node else True
            trees[:, node] = np.where(allowed, logits[:, node], -np.inf).argmax(axis=1) * needed
        return trees
