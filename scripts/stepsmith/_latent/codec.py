"""The trained VAE's encoder and decoder, the paper's Enc and Dec, in NumPy.

A search only runs the networks forwards, so it needs their weights but not torch. Trees are arrays
of integers with shape (count, nodes), and latent points z have shape (count, size).
"""

from collections.abc import Mapping

import numpy as np

from stepsmith._expressions.trees import Grammar

# The latent space Z is the box [-3, 3] along each axis. That holds nearly all of the standard
# normal prior. A wider box would add regions in which the decoder was never trained.
LATENT_BOX = 3.0


class Codec:
    """A trained VAE, which maps trees to latent points and back.

    Attributes:
        weights: the arrays of each linear layer, named as `encoder_0_weight` or `decoder_2_bias`.
        size: the dimension of the latent space, the paper's N_h.
    """

    def __init__(self, grammar: Grammar, weights: Mapping[str, np.ndarray]) -> None:
        self.grammar = grammar
        self.weights = weights
        self.size = int(weights["decoder_0_weight"].shape[1])

    def _forward(self, network: str, values: np.ndarray) -> np.ndarray:
        """Apply the `encoder` or the `decoder` network to each row of `values`."""
        layers = sum(name.startswith(network) for name in self.weights) // 2
        for layer in range(layers):
            if layer > 0:
                values = np.maximum(values, 0.0)  # ReLU, as in `training._perceptron`
            weight = self.weights[f"{network}_{layer}_weight"]
            bias = self.weights[f"{network}_{layer}_bias"]
            values = values @ weight.T + bias
        return values

    def encode(self, trees: np.ndarray) -> np.ndarray:
        """Return the mean, mu, of each tree's latent distribution."""
        one_hot = np.eye(len(self.grammar.symbols))[trees].reshape(len(trees), -1)
        return self._forward("encoder", one_hot)[:, : self.size]

    def _logits(self, points: np.ndarray) -> np.ndarray:
        """Return the decoder's unnormalised log probabilities, shaped (count, nodes, symbols)."""
        return self._forward("decoder", points).reshape(len(points), self.grammar.nodes, -1)

    def decode(self, points: np.ndarray) -> np.ndarray:
        """Return the likeliest symbol at each node, as the paper does. A tree may be invalid."""
        return self._logits(points).argmax(axis=2)

    def decode_valid(self, points: np.ndarray) -> np.ndarray:
        """Return a valid tree for each point, unlike the paper's `decode`.

        From the root down, each node takes the likeliest symbol that its parent and its depth
        allow. This masking is the idea of the grammar VAE (Kusner, Paige and Hernández-Lobato,
        2017), which the paper's Remark 1 mentions and does without.
        """
        logits, arities = self._logits(points), np.array(self.grammar.arities)
        trees = np.zeros(logits.shape[:2], dtype=int)
        for node in range(self.grammar.nodes):
            allowed = arities >= 0 if node < self.grammar.nodes // 2 else arities == 0
            trees[:, node] = np.where(allowed, logits[:, node], -np.inf).argmax(axis=1)
            if node > 0:
                is_left_child = node % 2 == 1
                least_arity = 2 if is_left_child else 1
                parent_arities = arities[trees[:, (node - 1) // 2]]
                trees[parent_arities < least_arity, node] = 0  # the parent has no such child
        return trees
