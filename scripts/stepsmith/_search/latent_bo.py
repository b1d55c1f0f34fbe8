"""Bayesian optimisation in the VAE's latent space, as published: section 3.3 of the paper.

The score m(z) of a latent point z is that of the tree Dec(z), once its constants are tuned
(equation 9). The search begins with random valid trees. Each later iteration

1. fits a Gaussian process to all the pairs (z, m(z)) so far (`_fit_gaussian_process`);
2. finds the point of the latent box with the highest acquisition value (`_maximise_acquisition`);
3. decodes that point by the likeliest symbol at each node, and proposes the tree.

An invalid or infeasible tree is given the large score `search.penalty`. As in the paper, nothing
stops the search from proposing a tree again.

To change the Gaussian process's kernel, edit `_kernel`. To change the acquisition function, edit
`_acquisition`. The VAE is in `_latent/training.py`.

The paper names a Matérn kernel and log expected improvement, and no more. The kernel's smoothness,
the standardising of the scores, the latent box and the way to maximise are our choices.
"""

import math

import numpy as np
from scipy.optimize import minimize
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import ConstantKernel, Kernel, Matern

from stepsmith._errors import ignored_warnings
from stepsmith._latent.codec import LATENT_BOX, Codec
from stepsmith._search.acquisition import log_expected_improvement
from stepsmith._search.methods import RandomTrees
from stepsmith._search.records import History, Proposal
from stepsmith._search.space import Space

# The acquisition function has many local maxima. It is sampled at random points, and the best few
# are refined by L-BFGS-B. More of each finds a higher maximum, and takes longer for each proposal.
_RANDOM_POINTS = 2000
_LOCAL_STARTS = 3
_LOCAL_ITERATIONS = 20

_DIFFERENCE_STEP = 1e-6  # for the acquisition function's gradient: truncation against rounding
_JITTER = 1e-6  # scores have no noise, but the covariance must factorise when points coincide


class LatentBO(RandomTrees):
    """The paper's search. Its initial design is that of `RandomTrees`."""

    def __init__(self, space: Space, seed: int, codec: Codec) -> None:
        super().__init__(space, seed)
        self.codec = codec

    def propose(self, history: History, count: int) -> list[Proposal]:
        """Return the next tree to evaluate. The method is sequential, so `count` is ignored.

        The proposal's text is empty if the tree is invalid, or if the study rules it out.
        """
        rng = np.random.RandomState([self.seed, len(history)])
        samples = rng.uniform(-LATENT_BOX, LATENT_BOX, (_RANDOM_POINTS, self.codec.size))
        points, scores = self._observations(history)
        z = _next_point(points, scores, samples) if len(scores) else samples[0]

        grammar = self.space.grammar
        tree = self.codec.decode(z[None])[0].tolist()
        text = ""
        if grammar.is_valid(tree) and self.space.form(grammar.to_expr(tree)):
            text = grammar.to_text(tree)
        return [Proposal(form=text, origin="latent", tree=text, latent=tuple(z.tolist()))]

    def _observations(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Return the latent points so far, with shape (count, latent size), and their scores."""
        points, scores = [], []
        penalty = self.space.settings.search.penalty
        for entry in history:
            point = np.array(entry.proposal.latent)
            if not point.size:  # a tree of the initial design, which the encoder has to place
                tree = self.space.grammar.to_tree(self.space.parse(entry.proposal.tree))
                if tree is None:  # a guess outside the grammar has no place in the latent space
                    continue
                point = self.codec.encode(np.array([tree]))[0]
            points.append(point)
            scores.append(entry.fit.score if math.isfinite(entry.fit.score) else penalty)
        return np.array(points), np.array(scores)


def _kernel() -> Kernel:
    """Return the prior covariance of the standardised scores: a variance times Matérn 5/2.

    Each factor is given a first value and bounds. Fitting chooses the variance and the length scale
    within them, by maximum marginal likelihood.
    """
    variance = ConstantKernel(1.0, constant_value_bounds=(1e-2, 1e2))
    return variance * Matern(length_scale=1.0, length_scale_bounds=(1e-1, 1e2), nu=2.5)


def _acquisition(process: GaussianProcessRegressor, points: np.ndarray, best: float) -> np.ndarray:
    """Return how much each row of `points` is worth evaluating. The search takes the highest.

    `best` is the lowest score so far, standardised like those that `process` predicts.
    """
    mean, deviation = process.predict(points, return_std=True)
    return log_expected_improvement(mean, deviation, best)


def _next_point(points: np.ndarray, scores: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the latent point to evaluate next, given the `scores` at `points`.

    `samples` are random points of the latent box, from which the maximisation starts.
    """
    standardised = (scores - scores.mean()) / (scores.std() or 1.0)
    with ignored_warnings():  # a length scale at its bound is no fault
        process = _fit_gaussian_process(points, standardised)
        return _maximise_acquisition(process, standardised.min(), samples)


def _fit_gaussian_process(points: np.ndarray, scores: np.ndarray) -> GaussianProcessRegressor:
    """Return the surrogate of m(z), with its kernel's parameters fitted to the observations."""
    return GaussianProcessRegressor(_kernel(), alpha=_JITTER).fit(points, scores)


def _maximise_acquisition(
    process: GaussianProcessRegressor, best: float, samples: np.ndarray
) -> np.ndarray:
    """Return the best point that L-BFGS-B reaches from the most promising rows of `samples`."""

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the acquisition value, and its gradient by forward differences."""
        stencil = np.vstack([point, point + _DIFFERENCE_STEP * np.eye(len(point))])
        losses = -_acquisition(process, stencil, best)
        return losses[0], (losses[1:] - losses[0]) / _DIFFERENCE_STEP

    box = [(-LATENT_BOX, LATENT_BOX)] * samples.shape[1]
    options = {"maxiter": _LOCAL_ITERATIONS}
    best_first = np.argsort(-_acquisition(process, samples, best), kind="stable")
    results = [
        minimize(loss_and_gradient, start, jac=True, bounds=box, method="L-BFGS-B", options=options)
        for start in samples[best_first[:_LOCAL_STARTS]]
    ]
    return np.asarray(min(results, key=lambda result: result.fun).x)
