"""Follows the four best bit sequences, each with the phase that its own bits imply."""

import numpy as np

from lineside_hal.dsp.fsk.filters import Array


def follow(heard: Array, turn: Array, known: Array, memory: float) -> tuple[Array, Array]:
    """Return each frame's likeliest bits, and their score.

    `heard` is what each tone's filter found in each bit, with its phase at the bit's start, as bits by
    tones by frames. `turn` is the phase that a bit of each tone adds, as tones by frames. A sequence
    scores by how well each bit continues the phase of those before it. Each bit back counts `memory`
    times less, so that the phase may wander.
    """
    count, _, frames = heard.shape
    turn = turn * np.float32(memory)
    expected = np.zeros(frames, np.complex64)
    for index, bit in enumerate(known):
        expected = (expected + heard[index, bit]) * turn[bit]

    # One sequence survives for each value of the last two bits. Axes: the older, the newer, frames.
    expected = np.broadcast_to(expected, (2, 2, frames))
    score = np.full((2, 2, frames), -np.inf, np.float32)
    score[known[-2], known[-1]] = 0
    choices = []
    for bit in heard[len(known) :]:
        sums = expected[:, :, None] + bit
        scores = (score - np.abs(expected))[:, :, None] + np.abs(sums)
        choices.append(scores[1] > scores[0])
        score = np.maximum(scores[0], scores[1])
        expected = np.where(choices[-1], sums[1], sums[0]) * turn

    bits = np.empty((count, frames), np.intp)
    bits[-2], bits[-1] = np.divmod(score.reshape(4, frames).argmax(axis=0), 2)
    each = np.arange(frames)
    for index, choice in zip(range(count - 3, 0, -1), reversed(choices), strict=False):
        bits[index] = choice[bits[index + 1], bits[index + 2], each]
    bits[: len(known)] = known[:, None]
    return bits, score.max(axis=(0, 1))
