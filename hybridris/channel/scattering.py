"""Paths that are not points: clusters of rays, and waves that light part of the RIS."""

import numpy as np

from hybridris.channel.paths import LinkPaths, UserPaths, complex_normal
from hybridris.types import Array, ComplexArray, RealArray

RAYS = 20  # of a cluster


def link_clusters(link: LinkPaths, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> LinkPaths:
    """Each path but the first as rays around it, with an rms of ``spread`` in each cosine. They share its delay."""
    gains, cosines = _ray_gains(link.gains, rng), _around(link.bs_cosines, spread, rng)
    return LinkPaths(gains, cosines, _ray_directions(link.directions, spread, ris_shape, rng), _delays(link.delays_s))


def user_clusters(user: UserPaths, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> UserPaths:
    """As ``link_clusters``. The rays of a cluster share its distance."""
    gains, directions = _ray_gains(user.gains, rng), _ray_directions(user.directions, spread, ris_shape, rng)
    return UserPaths(gains, directions, per_ray(user.distances), _delays(user.delays_s))


def per_ray(values: Array) -> Array:
    """The value of each path, once for each of its rays."""
    return np.concatenate([values[:1], values[1:].repeat(RAYS, axis=0)])


def _delays(delays_s: RealArray | None) -> RealArray | None:
    return None if delays_s is None else per_ray(delays_s)


def _ray_gains(gains: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """A cluster has the mean power of a path, although a link's channel is normalised by its number of gains."""
    rays = np.concatenate([gains[:1], complex_normal(rng, RAYS * (len(gains) - 1)) / np.sqrt(RAYS)])
    return rays * np.sqrt(len(rays) / len(gains))


def _around(cosines: RealArray, spread: float | RealArray, rng: np.random.Generator) -> RealArray:
    rays = per_ray(cosines)
    rays[1:] += spread / np.sqrt(2) * rng.laplace(size=rays[1:].shape)
    return rays


def _ray_directions(centres: RealArray, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> RealArray:
    rays = _around(centres, spread * (np.array(ris_shape) > 1), rng)
    return rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1)


def draw_lit(paths: int, least_share: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Whether each path lights each element, shape (paths, N): one stretch along y, of at least ``least_share``."""
    columns = ris_shape[0]
    lengths = np.maximum(np.round(columns * rng.uniform(least_share, 1, (paths, 1))), 1)
    starts = np.floor(rng.random((paths, 1)) * (columns - lengths + 1))
    along_y = np.tile(np.arange(columns), ris_shape[1])
    return (starts <= along_y) & (along_y < starts + lengths)
