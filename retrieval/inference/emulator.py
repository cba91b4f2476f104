"""A small neural network that emulates the forward model in the region of one posterior.

It predicts only the `signal` of a `Prediction`. The priors, the instruments' offsets and the noise
are still computed exactly.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.optim import Adam

from jaxpt.arrays import AnyArray, Values
from retrieval.problem.density import Density

_WIDTH, _COMPONENTS = 64, 32
_ROWS, _BATCH = 2**15, 256  # rows in the resampled training set, and in one training step
_DECAY = 5e-4  # The weights need this decay because they outnumber the training spectra.
_PROBES = 16  # the number of points at which the likelihood's curvature is evaluated


class Network(NamedTuple):
    """The arrays of a network that maps whitened parameters to the signal's principal components.

    The last row of each layer's matrix is its bias.
    """

    centre: AnyArray
    whitening: AnyArray
    first: AnyArray
    hidden: AnyArray
    last: AnyArray  # The last layer also takes the input features directly.
    mean: AnyArray
    # The axes are (component, 2, point). In float64 this array would take half a gradient's time.
    components: AnyArray


def _features(model: Density, free: Values) -> Array:
    """Return the network's inputs: the free parameters on which the signal depends."""
    noisy = {"brightness_error"}.union(*(term.parameter_names for term in model.terms))
    values = [
        jnp.log(free[name])
        if isinstance(model.priors[name], dist.LogUniform | dist.LogNormal)
        else free[name]
        for name in model.names
        if name not in noisy
    ]
    if {"albedo", "redistribution"} <= {*model.names}:
        values.append((1 - free["albedo"]) * free["redistribution"])
    return jnp.hstack([*values, 0.0])


def _forward(layers: tuple[AnyArray, ...], inputs: Array) -> Array:
    def affine(x: Array, layer: AnyArray) -> Array:
        return jnp.matmul(x, layer[:-1], precision="highest") + layer[-1:]

    first, hidden, last = layers
    x = inputs
    for layer in (first, *hidden):
        x = jax.nn.silu(affine(x, layer))
    return affine(jnp.concatenate([x, inputs], 1), last)


class Emulated(Density):
    """A model whose likelihood is computed from a network's signal, and raised to a power."""

    network: Network
    power: AnyArray

    @classmethod
    def of(cls, model: Density, network: Network, power: float = 1.0) -> Self:
        """Return `model` emulated by `network`. A `power` below 1 widens the posterior."""
        fields = {x.name: getattr(model, x.name) for x in dataclasses.fields(Density)}
        return cls(**fields, network=network, power=np.asarray(power))

    @property
    def planet(self) -> Callable[[Values], Values]:
        """The network takes the parameters themselves."""
        return jax.tree_util.Partial(dict)

    def observe(self, planet: Values) -> tuple[None, Array, Array]:
        """Return the network's signal, with no state and no flags."""
        net = self.network
        inputs = ((_features(self, planet) - net.centre)[:, None] * net.whitening).sum(0)
        amounts = _forward((net.first, net.hidden, net.last), inputs.astype(jnp.float32)[None])[0]
        signal = jnp.tensordot(amounts, net.components, 1, precision="highest") + net.mean
        return None, jnp.zeros((), int), signal

    def log_likelihood(self, free: Values) -> Array:
        """Return the emulated log likelihood of all the data, multiplied by `power`."""
        return self.log_likelihood_of(self.predict(free).noises) * self.power


@jax.jit
def _trained(layers: tuple, inputs: Array, targets: Array, sizes: Array, steps: int) -> tuple:
    """Return the layers after training with Adam, on errors in units of the data's errors.

    The loss is logarithmic in the squared error, so that outliers do not dominate it.
    """

    def loss(layers: tuple, step: Array) -> Array:
        start = step * (_BATCH + 1) % (_ROWS - _BATCH)
        x, y = (jax.lax.dynamic_slice_in_dim(a, start, _BATCH) for a in (inputs, targets))
        misfit = jnp.log1p(10 * (((_forward(layers, x) - y) * sizes[None]) ** 2).sum(1)).mean()
        return misfit + _DECAY * sum((layer**2).sum() for layer in layers[:2])

    def rate(step: Array) -> Array:
        fall = (1 + jnp.cos(np.pi * step / steps)) / 2
        return (1e-2 * jnp.minimum(step / 300, fall)).astype(jnp.float32)

    def improve(step: Array, state: tuple) -> tuple:
        return adam.update(jax.grad(loss)(adam.get_params(state), step), state)

    adam = Adam(rate, b2=0.99)
    return adam.get_params(jax.lax.fori_loop(0, steps, improve, adam.init(layers)))


@jax.jit
def _all_features(model: Density, draws: Values) -> Array:
    return jax.vmap(lambda free: _features(model, free))(draws)


@jax.jit
def _pull(model: Density, free: Values, signal: Array) -> Array:
    return jax.grad(lambda x: model.log_likelihood_of(model.noises_about(free, x)))(signal)


def _principal(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rms of centred rows along their principal axes, and those axes as rows."""
    _, widths, axes = np.linalg.svd(rows / np.sqrt(len(rows)), full_matrices=False)
    return np.maximum(widths[:count], 1e-6 * widths[0] + 1e-12), axes[:count]


def _metric(model: Density, free: Values, signal: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the matrix that weighs small signal errors by their effect on the log likelihood.

    It has one row and one column for each direction in `basis`.
    """
    pulls = np.array([_pull(model, free, x) for x in (signal, *(signal + 0.01 * basis))])
    slope, *moved = np.tensordot(pulls, basis, ((1, 2), (1, 2)))
    change = (np.array(moved) - slope) / 0.01
    strengths, axes = np.linalg.eigh((change + change.T) / 2)
    return (axes * np.abs(strengths)) @ axes.T + np.outer(slope, slope) / len(slope)


def fitted_network(
    model: Density,
    draws: Values,
    signals: np.ndarray,
    weights: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Network:
    """Return a network trained on the `signals` of `draws`, resampled by their `weights`."""
    picked = rng.choice(len(weights), _ROWS, p=weights / weights.sum())
    features = np.asarray(_all_features(model, {k: x[picked] for k, x in draws.items()}), float)
    centre, spread = features.mean(0), features.std(0) + 1e-12
    widths, axes = _principal((features - centre) / spread, len(centre))
    whitening = axes.T / np.maximum(widths, 1e-2) / spread[:, None]

    some = signals[picked[:1000]].astype(float)
    mean, errors = some.mean(0), np.hstack([np.minimum(x.low, x.high) for x in model.terms])
    unit = np.stack([errors, np.abs(some[:, 1]).mean(0) + 1e-6 * errors])
    basis = _principal(((some - mean) / unit).reshape(len(some), -1), _COMPONENTS)[1]
    basis = basis.reshape(-1, *unit.shape)
    amounts = np.tensordot((signals - mean) / unit, basis, ((1, 2), (1, 2)))[picked]

    # The loss weights each direction of the signal by how tightly the data constrain it.
    probes = rng.choice(np.flatnonzero(weights >= np.quantile(weights, 0.8)), _PROBES)
    metrics = (
        _metric(model, {k: x[i] for k, x in draws.items()}, signals[i], basis * unit)
        for i in probes
    )
    root = np.linalg.cholesky(sum(metrics) / _PROBES + 1e-6 * np.eye(len(basis)))
    sizes, axes = _principal(amounts @ root, len(basis))
    targets = amounts @ root @ axes.T / sizes
    components = np.tensordot((sizes[:, None] * axes) @ np.linalg.inv(root), basis * unit, 1)

    count = len(centre)
    layers = (
        rng.normal(0, count**-0.5, (count + 1, _WIDTH)),
        rng.normal(0, _WIDTH**-0.5, (2, _WIDTH + 1, _WIDTH)),
        np.zeros((_WIDTH + count + 1, len(basis))),
    )
    given = (layers, (features - centre) @ whitening, targets, sizes)
    first, hidden, last = jax.device_get(_trained(*jax.tree.map(np.float32, given), steps))
    return Network(centre, whitening, first, hidden, last, mean, components.astype(np.float32))
