"""The VAE's networks and their training: sections 3.1 and 4.2 of the paper.

The encoder maps a tree to the mean and the log variance of a normal distribution over latent
points. A point is drawn as z = mu + sigma * epsilon, with standard normal epsilon (Kingma and
Welling, 2014), and the decoder maps it to a probability for each symbol at each node. Adam
minimises equation 8, averaged over the trees:

    loss = cross-entropy, summed over the nodes + beta * KL(N(mu, sigma^2) || N(0, I))

The paper gives the encoder a tree's integers. We give it their one-hot code, since the order of the
symbols means nothing. The paper states no beta, so `vae.beta` is our choice.

To change the VAE: its sizes and its training are the study's `vae` settings, whose defaults are in
`_hyperparameters`. Its layers are in `_perceptron` and `_Vae`, and its loss is in `_Vae.losses`. A
search runs the trained layers through `Codec._forward`, so a new kind of layer goes there too.
"""

import itertools
import time
from typing import Any, NamedTuple

import numpy as np
import torch

from stepsmith._expressions.trees import Grammar
from stepsmith._latent.codec import LATENT_BOX, Codec
from stepsmith._latent.dataset import split_trees
from stepsmith._settings.schema import VaeSettings

_PAPER_NODES = 7  # in the paper's trees, of depth 2
_VALIDITY_SAMPLES = 2000  # latent points that measure the share of valid trees to about 1%
# With the paper's sizes, Adam sometimes ends in a local minimum at which the latent point ignores a
# node. The processor's rounding decides when. A model that gives back less than this share of its
# training trees is therefore trained again from other weights, up to so many times in all.
_GOOD_SHARE = 0.9
_MOST_ATTEMPTS = 3


class _Hyperparameters(NamedTuple):
    """The VAE's sizes, and how Adam trains it."""

    hidden: list[int]  # the widths of the encoder's hidden layers; the decoder mirrors them
    latent: int  # the paper's N_h
    learning_rate: float
    iterations: int
    batch: int  # trees in each iteration


def _published(settings: VaeSettings) -> _Hyperparameters:
    """Return the paper's sizes and training, which takes all the training trees at once."""
    return _Hyperparameters(
        hidden=[28, 64], latent=7, learning_rate=0.01, iterations=500, batch=settings.train
    )


def _hyperparameters(grammar: Grammar, settings: VaeSettings) -> _Hyperparameters:
    """Return the study's choices, with a default for each that it leaves empty.

    For trees no larger than the paper's, the defaults are the paper's. Larger trees need one wider
    layer.
    """
    if grammar.nodes <= _PAPER_NODES:
        default = _published(settings)
    else:
        latent = min(2 * grammar.nodes, 64)
        default = _Hyperparameters(
            hidden=[256], latent=latent, learning_rate=0.003, iterations=1500, batch=256
        )
    return _Hyperparameters(
        hidden=settings.hidden or default.hidden,
        latent=settings.latent or default.latent,
        learning_rate=settings.learning_rate or default.learning_rate,
        iterations=settings.iterations or default.iterations,
        batch=settings.batch or default.batch,
    )


def _perceptron(widths: list[int]) -> torch.nn.Sequential:
    """Return linear layers with ReLU between them. `widths` runs from the input to the output."""
    layers: list[torch.nn.Module] = []
    for inputs, outputs in itertools.pairwise(widths):
        if layers:
            layers.append(torch.nn.ReLU())
        layers.append(torch.nn.Linear(inputs, outputs))
    return torch.nn.Sequential(*layers)


class _Vae:
    """The encoder and the decoder while they are trained."""

    def __init__(self, grammar: Grammar, hidden: list[int], latent: int) -> None:
        self.grammar = grammar
        one_hot_width = grammar.nodes * len(grammar.symbols)
        self.encoder = _perceptron([one_hot_width, *hidden, 2 * latent])
        self.decoder = _perceptron([latent, *reversed(hidden), one_hot_width])

    def losses(
        self, trees: torch.Tensor, one_hot: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the two terms of equation 8, L_recon and L_KL, each as a mean over the trees.

        `trees` has shape (count, nodes), and its code `one_hot` has shape (count, nodes * symbols).
        """
        mean, log_variance = self.encoder(one_hot).chunk(2, dim=1)
        log_variance = log_variance.clamp(-20, 10)  # so that its exponential stays in range
        z = mean + (0.5 * log_variance).exp() * torch.randn_like(mean)
        # With the symbols along the middle axis, torch vectorises over the trees.
        logits = self.decoder(z).T.reshape(self.grammar.nodes, len(self.grammar.symbols), -1)
        cross_entropy = torch.nn.functional.cross_entropy(logits, trees.T, reduction="sum")
        divergence = 0.5 * (mean**2 + log_variance.exp() - 1 - log_variance).sum()
        return cross_entropy / len(trees), divergence / len(trees)

    def weights(self) -> dict[str, np.ndarray]:
        """Return the arrays of each linear layer, under the names that `Codec` reads."""
        arrays = {}
        for name, network in (("encoder", self.encoder), ("decoder", self.decoder)):
            linear_layers = [layer for layer in network if isinstance(layer, torch.nn.Linear)]
            for index, layer in enumerate(linear_layers):
                arrays[f"{name}_{index}_weight"] = layer.weight.detach().numpy().astype(float)
                arrays[f"{name}_{index}_bias"] = layer.bias.detach().numpy().astype(float)
        return arrays


def train_vae(
    grammar: Grammar, trees: np.ndarray, settings: VaeSettings
) -> tuple[Codec, dict[str, Any]]:
    """Train a VAE on the first `settings.train` trees, and return it with a report of its quality.

    `trees` has shape (count, nodes). torch's random state and threads are left as they were found.
    """
    training, unseen = split_trees(trees, settings.train)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums split over threads round differently
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            codec, report = _best_attempt(grammar, training, settings)
    finally:
        torch.set_num_threads(threads)
    return codec, report | {
        "latent": codec.size,
        "training_reconstruction": _reconstructed_share(codec, training),
        "unseen_trees": len(unseen),
        "unseen_reconstruction": _reconstructed_share(codec, unseen),
        "valid_share": _valid_share(codec, settings.seed),
    }


def _best_attempt(
    grammar: Grammar, training: np.ndarray, settings: VaeSettings
) -> tuple[Codec, dict[str, Any]]:
    """Train until a model is good, and return the one with the least loss, with its report.

    Sizes that a study chose get one attempt, since they may be too small for any model to be good.
    """
    is_published = _hyperparameters(grammar, settings) == _published(settings)
    attempts = []
    for _ in range(_MOST_ATTEMPTS if is_published else 1):
        weights, report = _train(grammar, torch.as_tensor(training).long(), settings)
        codec = Codec(grammar, weights)
        attempts.append((codec, report))
        if (_reconstructed_share(codec, training) or 0.0) >= _GOOD_SHARE:
            break
    codec, report = min(attempts, key=lambda attempt: attempt[1]["total_loss"])
    return codec, report | {"seconds": sum(each["seconds"] for _, each in attempts)}


def _train(
    grammar: Grammar, trees: torch.Tensor, settings: VaeSettings
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Minimise equation 8 by Adam. Return the weights, and a report with the final losses."""
    chosen = _hyperparameters(grammar, settings)
    one_hot = torch.nn.functional.one_hot(trees, len(grammar.symbols)).flatten(1).float()
    vae = _Vae(grammar, chosen.hidden, chosen.latent)
    parameters = [*vae.encoder.parameters(), *vae.decoder.parameters()]
    optimizer = torch.optim.Adam(parameters, lr=chosen.learning_rate)

    began = time.perf_counter()
    for _ in range(chosen.iterations):
        if chosen.batch >= len(trees):
            reconstruction, divergence = vae.losses(trees, one_hot)
        else:
            rows = torch.randint(len(trees), (chosen.batch,))
            reconstruction, divergence = vae.losses(trees[rows], one_hot[rows])
        optimizer.zero_grad()
        torch.autograd.backward(reconstruction + settings.beta * divergence)
        optimizer.step()
    with torch.no_grad():
        final_reconstruction, final_divergence = map(float, vae.losses(trees, one_hot))
    return vae.weights(), {
        "hidden": chosen.hidden,
        "reconstruction_loss": final_reconstruction,
        "kl_loss": final_divergence,
        "total_loss": final_reconstruction + settings.beta * final_divergence,
        "seconds": time.perf_counter() - began,
    }


def _reconstructed_share(codec: Codec, trees: np.ndarray) -> float | None:
    """Return the share of `trees` that encoding and decoding give back whole, if there are any."""
    if len(trees) == 0:
        return None
    return float((codec.decode(codec.encode(trees)) == trees).all(axis=1).mean())


def _valid_share(codec: Codec, seed: int) -> float:
    """Return the share of uniformly random latent points that decode to a valid tree."""
    shape = (_VALIDITY_SAMPLES, codec.size)
    points = np.random.RandomState(seed).uniform(-LATENT_BOX, LATENT_BOX, shape)
    trees = codec.decode(points).tolist()
    return float(np.mean([codec.grammar.is_valid(tree) for tree in trees]))
