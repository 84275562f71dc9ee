"""Fitting the network's weights to examples, by AdamW."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

from napari_l1deblur.engine.diagnosis import network

_BATCH, _RATE, _DECAY = 128, 3e-3, 0.15
_JITTER = 0.02  # Added to the signatures, so that no weight hangs on a quirk of the simulation.
_LEAST_ERROR = 0.02  # No PSF has quite its family's shape.


def losses(weights, batch, steadiness=0):
    """By name, the mean negative log probability or error of each output."""
    out = network.evaluate(weights, batch["signature"], jnp)
    family, correlated = batch["family"].astype(int), batch["correlated"]
    own, rings = jax.nn.one_hot(family, len(network.FAMILIES)), slice(-network.NOISE_RINGS, None)

    def laplace(medians, errors, wanted):
        misses = jnp.hypot(medians - wanted[:, None], _LEAST_ERROR)
        return (own * (misses * jnp.exp(-errors) + errors)).sum(axis=1)

    def entropy(odds, wanted):
        return optax.sigmoid_binary_cross_entropy(odds, wanted).mean(axis=1)

    shape, shares = batch["shape"][:, rings], batch["shares"][:, rings]
    is_deep = family >= network.SECTIONING
    by_example = {
        "family": optax.softmax_cross_entropy(out.odds, own),
        "width": 2 * laplace(out.widths, out.errors, batch["width"]) * (family != network.NO_SCENE),
        "depth": laplace(out.depths, out.depth_errors, batch["depth"]) * is_deep,
        "stretch": 60 * ((out.stretch - batch["stretch"]) ** 2).sum(axis=1),
        "points": 4 * entropy(out.points, batch["points"][:, None]),
        "correlated": 2 * entropy(out.correlated, correlated[:, None]),
        "shape": 8 * correlated * (abs(out.shape - shape) / (1 + abs(shape) / 2)).mean(axis=1),
        "shares": 8 * entropy(out.shares, shares),
        # The level of the noise is taken from the shares, so small ones must be right too.
        "level": 2
        * abs(jnp.log((jax.nn.sigmoid(out.shares) + 0.01) / (shares + 0.01))).mean(axis=1),
        "bright_share": 2 * entropy(out.bright_share, batch["bright_share"][:, None]),
    }
    if steadiness:
        twin = network.evaluate(weights, batch["twin"], jnp)
        shares = jax.nn.softmax(out.odds), jax.nn.softmax(twin.odds)
        points = jax.nn.sigmoid(out.points), jax.nn.sigmoid(twin.points)
        changes = abs(out.widths - twin.widths) + abs(out.depths - twin.depths) * is_deep[:, None]
        changes += abs(jnp.exp(out.errors) - jnp.exp(twin.errors)) / 3
        changes = jax.lax.stop_gradient(shares[0]) * changes + abs(shares[0] - shares[1]) / 20
        by_example["unsteady"] = steadiness * changes.sum(axis=1)
        by_example["unsteady"] += steadiness / 15 * abs(points[0] - points[1])[:, 0]
    return {name: values.mean() for name, values in by_example.items()}


def _first_weights(rng, inputs):
    weights = {}
    for number, (rings, _, outputs) in enumerate(network.LAYERS):
        size = rings * inputs
        weights[f"matrix{number}"] = rng.normal(0, (2 / size) ** 0.5, (size, outputs))
        weights[f"offset{number}"], inputs = np.zeros(outputs), outputs
    outputs = sum(network.SIZES)
    weights |= {"matrix": np.zeros((inputs, outputs)), "offset": np.zeros(outputs)}
    return {name: values.astype("f4") for name, values in weights.items()}


def fitted(examples, held_out, epochs, weights=None, steadiness=0):
    """New weights, or the given ones refined. The held-out losses are printed along the way.

    ``steadiness`` is the cost of reading another exposure of the same scene differently.
    """
    rng, count = np.random.default_rng(0), len(examples["family"]) // _BATCH
    peak = _RATE if weights is None else _RATE / 5
    weights = weights or _first_weights(rng, examples["signature"].shape[-1])
    weights = {name: values.astype("f4") for name, values in weights.items()}
    rate = optax.cosine_onecycle_schedule(epochs * count, peak, 0.1, final_div_factor=30)
    own_losses = partial(losses, steadiness=steadiness)
    decayed = {name: name.startswith("matrix") for name in weights}
    optimiser = optax.chain(
        optax.clip_by_global_norm(3), optax.adamw(rate, weight_decay=_DECAY, mask=decayed)
    )

    @jax.jit
    def step(weights, state, batch, jitter):
        batch = {name: values.astype("f4") for name, values in batch.items()}
        batch["signature"] += jitter
        batch["twin"] += jitter
        slopes = jax.grad(lambda weights: sum(own_losses(weights, batch).values()))(weights)
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state

    state, score = optimiser.init(weights), jax.jit(own_losses)
    held_out = {name: values.astype("f4") for name, values in held_out.items()}
    jitters = rng.normal(0, _JITTER, (64, _BATCH, *examples["signature"].shape[1:])).astype("f4")
    for epoch in range(epochs):
        order = rng.permutation(len(examples["family"]))[: count * _BATCH]
        for number, rows in enumerate(order.reshape(count, _BATCH)):
            batch = {name: values[rows] for name, values in examples.items()}
            weights, state = step(weights, state, batch, jitters[number % len(jitters)])
        figures = (f"{name} {value:.3f}" for name, value in score(weights, held_out).items())
        print(f"epoch {epoch + 1}:", ", ".join(figures), flush=True)
    return {name: np.asarray(values, "f2") for name, values in weights.items()}
