"""This module calls a user's channel model and training design, and checks what they return.

Both are called as ``function(rng, geometry, **options)``. The generator depends only on the seed, the trial and the
user, so all methods and all points of a sweep get the same random numbers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hybridris.channel.geometry import Spacing, Surface
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, make_generator
from hybridris.checks import InputError, make_unknown_error
from hybridris.estimators.inputs import parse_array
from hybridris.files.training import arrange_training
from hybridris.types import Array, RealArray

ARGUMENTS = ("rng", "geometry")
_PARTS = ("G", "G_RB", "h_UR", "h_UB", "position_m", "bs_position_m")  # what a model may return in a dict
_UNSHARED_NOTE = (
    "Your channel model returns only G, so each served and co-pilot user gets a RIS-BS channel of its own. To let "
    "them share one, as in the built-in model, return (G_RB, h_UR)."
)


@dataclass(frozen=True, eq=False)
class Geometry:
    """A Geometry describes the arrays to your own channel model or training design.

    The RIS lies in the y-z plane with its centre at the origin, and x points along its normal. Its elements are in the
    order n = n_z·N_y + n_y, and so are the antennas of the BS.

    Attributes
    ----------
    carrier_hz, wavelength_m : float
        The carrier frequency in Hz, and its wavelength in metres.
    ris_shape, bs_shape : (int, int)
        The numbers of elements (N_y, N_z), and of antennas (M_y, M_z).
    elements, antennas, pilots : int
        The sizes N, M and T.
    spacing : float or (float, float)
        The spacing of the RIS elements, in wavelengths at the carrier. It is a pair if it differs along y and z.
    distance_m : (float, float)
        The smallest and the largest distance of a user from the RIS, in metres.
    frequencies_hz : real array, (K,), or None
        The absolute frequencies of the subcarriers, if there is a band.
    group_shape : (int, int)
        The numbers of elements along y and z that share one control line.
    element_positions_m : real array, (N, 3)
        The (x, y, z) of each element.
    antenna_offsets_m : real array, (M, 3)
        The (x, y, z) of each antenna from the centre of the BS, for a BS that is parallel to the RIS.

    Examples
    --------
    Make one to try a model outside a run:

    >>> import hybridris
    >>> geometry = hybridris.Geometry(carrier_hz=30e9, ris_shape=(3, 1), bs_shape=(2, 1))
    >>> geometry.elements, geometry.antennas, geometry.element_positions_m[:, 1].tolist()
    (3, 2, [-0.005, 0.0, 0.005])
    """

    carrier_hz: float = Scenario.carrier_hz
    ris_shape: tuple[int, int] = Scenario.ris_shape
    bs_shape: tuple[int, int] = (Scenario.antennas, 1)
    pilots: int = Scenario.pilots
    spacing: Spacing = Scenario.spacing
    distance_m: tuple[float, float] = Scenario.distance_m
    frequencies_hz: RealArray | None = None
    group_shape: tuple[int, int] = (1, 1)

    @property
    def elements(self) -> int:
        return self.ris_shape[0] * self.ris_shape[1]

    @property
    def antennas(self) -> int:
        return self.bs_shape[0] * self.bs_shape[1]

    @property
    def wavelength_m(self) -> float:
        return Surface(self.ris_shape, self.carrier_hz).wavelength

    @property
    def element_positions_m(self) -> RealArray:
        return np.pad(Surface(self.ris_shape, self.carrier_hz, self.spacing).centred_positions(), [(0, 0), (1, 0)])

    @property
    def antenna_offsets_m(self) -> RealArray:
        return np.pad(Surface(self.bs_shape, self.carrier_hz).centred_positions(), [(0, 0), (1, 0)])


def _call(function: Callable[..., Any], options: dict[str, Any], scenario: Scenario, rng: np.random.Generator) -> Any:
    arrays = (scenario.carrier_hz, scenario.ris_shape, scenario.bs, scenario.pilots, scenario.spacing)
    np.random.seed(rng.spawn(1)[0].integers(2**32))  # for a function that draws from the global generator
    result = function(rng, Geometry(*arrays, scenario.distance_m, scenario.band_hz, scenario.group_shape), **options)
    if result is None:
        raise InputError("It returned nothing.")
    return result


def draw_from_design(
    function: Callable[..., Any], options: dict[str, Any], scenario: Scenario, seed: int, trial: int, age: int
) -> tuple[dict[str, Array], list[str]]:
    """Return the ``training`` ([U,] L, T) of one coherence block, and notes."""
    trainings = []
    for user in range(scenario.served_users if scenario.own_training else 1):
        result = _call(function, options, scenario, make_generator(seed, trial, Stream.TRAINING, age, user))
        cases, notes = arrange_training(result, scenario, "Its result")
        if cases.shape[::2] != (1, scenario.pilots):
            shape = (scenario.surface.elements, scenario.pilots)
            raise InputError(f"Its result has shape {np.shape(result)}, but it must be {shape}: elements × pilots.")
        trainings.append(cases[0])
    return {"training": np.array(trainings) if len(trainings) > 1 else trainings[0]}, notes


def draw_from_model(
    function: Callable[..., Any], options: dict[str, Any], scenario: Scenario, seed: int, trial: int
) -> tuple[dict[str, Array], list[str]]:
    """Return the channels of one trial, under the names that ``draw_realization`` and a ``Sample`` use, and notes.

    The model is called once for each served user and each co-pilot user. They all get the first call's G_RB.
    """
    streams = partial(make_generator, seed, trial)

    def draw(rng: np.random.Generator) -> dict[str, Array]:
        return _check_parts(_call(function, options, scenario, rng), scenario)

    users = [draw(streams(Stream.MODEL, user=user)) for user in range(scenario.served_users)]

    def make_cascade(parts: dict[str, Array]) -> Array:
        return parts["G"] if "G" in parts else users[0].get("G_RB", parts["G_RB"]) * parts["h_UR"][..., None, :]

    given = {"channel": [make_cascade(user) for user in users]}
    if not all(channel.any() for channel in given["channel"]):
        raise InputError("Its channel is all zeros.")
    if any("h_UB" in user for user in users):
        given["direct"] = [user.get("h_UB", 0 * given["channel"][0][..., 0]) for user in users]
    if all("position_m" in user for user in users):
        given["position_m"] = [user["position_m"] for user in users]
    if scenario.pcr_db is not None:
        generators = [streams(Stream.COPILOT_USERS, user=user) for user in range(len(users))]
        others = range(scenario.copilot_users - 1)
        given["copilots"] = [np.sum([make_cascade(draw(rng)) for _ in others], axis=0) for rng in generators]
    stacked = {name: np.array(values) if len(users) > 1 else values[0] for name, values in given.items()}
    if "bs_position_m" in users[0]:
        stacked["bs_position_m"] = users[0]["bs_position_m"]
    is_unshared = "G" in users[0] and (len(users) > 1 or scenario.pcr_db is not None)
    return stacked, [_UNSHARED_NOTE] if is_unshared else []


def _check_parts(result: Any, scenario: Scenario) -> dict[str, Array]:
    """Return what a model gave for one user, by the names in ``_PARTS``, after checking each shape."""
    if not isinstance(result, Mapping):
        is_pair = isinstance(result, tuple) and len(result) == 2
        result = dict(zip(("G_RB", "h_UR"), result, strict=True)) if is_pair else {"G": result}
    if result.keys() & {"G", "G_RB", "h_UR"} not in ({"G"}, {"G_RB", "h_UR"}):
        raise InputError(f"It returned {', '.join(map(str, result))}, but it must return G, or else G_RB and h_UR.")
    sizes = {"antennas": scenario.bs_size, "elements": scenario.surface.elements, "subcarriers": scenario.band_size}
    band = ["subcarriers"] if scenario.wideband else []
    matrix = [*band, "antennas", "elements"]
    axes = dict(zip(_PARTS, [matrix, matrix, [*band, "elements"], [*band, "antennas"], ["xyz"], ["xyz"]], strict=True))
    parts = {}
    for name, value in result.items():
        if name not in axes:
            raise make_unknown_error("key of a model's result", name, _PARTS)
        array, shape = parse_array(value, f"Its {name}", may_be_zero=True), [sizes.get(axis, 3) for axis in axes[name]]
        if array.squeeze().shape != tuple(size for size in shape if size > 1):
            raise InputError(
                f"Its {name} has shape {array.shape}, but for one user it must be {tuple(shape)}: "
                f"{' × '.join(axes[name])}."
            )
        parts[name] = array.reshape(shape).copy()  # the model may fill the same array again
    return parts
