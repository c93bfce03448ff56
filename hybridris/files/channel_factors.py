"""The arrays of a channel file, each with all of its axes, and notes on what was guessed."""

from dataclasses import replace
from itertools import islice, product

from hybridris.checks import InputError
from hybridris.estimators.inputs import numbers, size_of
from hybridris.files.archive import Archive
from hybridris.files.cascades import is_cascade
from hybridris.files.channel_axes import ORDER_NAMES, Layout, Order, Reading, Variable, readings
from hybridris.files.channel_variables import Names, link_like
from hybridris.types import Array

Option = tuple[Reading, ...]  # one reading of each variable


class _UnpairedError(InputError):
    """Each of two links fits its own shape, but their cases differ."""


def read_factors(
    archive: Archive, keys: list[str], names: Names, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """G_RB and h_UR, or G alone, from the variables ``keys``."""
    elements, matrix = ris_shape[0] * ris_shape[1], keys[0]
    if names.cascade or names.link or matrix.lower().endswith("g_rb"):
        return _factors(archive, keys, elements, layout)
    if len(keys) == 1:
        factors, notes = _factors(archive, keys, elements, layout)
        for other, values in islice(link_like(archive, [matrix, names.direct or ""], elements), 1):
            notes.append(_passed_over(matrix, f"{other} ({size_of(values)})"))
        return factors, notes
    return _link_or_cascade(archive, keys, names, ris_shape, layout)


def _passed_over(matrix: str, other: str) -> str:
    return (
        f"{matrix} is read as the whole cascade, and {other} is not used; if these are its two links, name them with "
        f"scenario.channels_g_rb and scenario.channels_h_ur, and if not, scenario.channels_g={matrix} settles it"
    )


def _link_or_cascade(
    archive: Archive, keys: list[str], names: Names, ris_shape: tuple[int, int], layout: Layout
) -> tuple[list[Array], list[str]]:
    """For a G beside h_UR."""
    (matrix, user), elements = keys, ris_shape[0] * ris_shape[1]
    settles = f"scenario.channels_g={matrix} or scenario.channels_g_rb={matrix} settles it"
    try:
        factors, notes = _factors(archive, keys, elements, layout)
    except InputError as error:
        if names.user or isinstance(error, _UnpairedError):
            raise
        factors, notes = _factors(archive, [matrix], elements, layout)
        return factors, [f"{matrix} is read as the whole cascade, since it does not fit as a link: {error}", *notes]
    whole = False if names.user else is_cascade(factors[0][:, 0, 0], factors[1][:, 0, 0], ris_shape)
    if whole is None:
        raise InputError(f"{matrix} beside {user} could be the whole cascade or the RIS-BS link alone; {settles}")
    if not whole:
        return factors, [f"{matrix} stands beside {user}, so it is read as the RIS-BS link alone; {settles}", *notes]
    factors, notes = _factors(archive, [matrix], elements, layout)
    return factors, [f"{matrix} already has {user} as a factor, so it is read as the whole cascade; {settles}", *notes]


def _factors(archive: Archive, keys: list[str], elements: int, layout: Layout) -> tuple[list[Array], list[str]]:
    matrix: dict[str, int | None] = {"antennas": None, "elements": elements}
    variables = [Variable(keys[0], matrix, ("cases",) if keys[1:] else ("cases", "users"))]
    variables += [Variable(key, {"elements": elements}, ("cases", "users")) for key in keys[1:]]
    arrays = [numbers(archive.read(key), key) for key in keys]
    options = list(product(*(_readings(archive, *pair, layout) for pair in zip(arrays, variables, strict=True))))
    fitting = [option for option in options if len({one.cases for one in option} - {1}) <= 1]
    if not fitting:
        raise _UnpairedError(
            f"{keys[1]} is {size_of(arrays[1])}, but {keys[0]} has {options[0][0].cases} cases; if {keys[1]} holds "
            f"users who are the same in every case, set scenario.channels_axis=users, and if {keys[0]} is the whole "
            f"cascade, scenario.channels_g={keys[0]}"
        )
    chosen, notes = _likeliest(fitting, variables, archive)
    if layout.lone_axis is None:
        notes += _outer_guesses(chosen, keys[-1])
    return [one.values for one in chosen], notes


def _readings(archive: Archive, array: Array, variable: Variable, layout: Layout) -> list[Reading]:
    """Cells are stacked along last axes, which leaves no doubt of the order."""
    if not (cells := archive.cells(variable.name)):
        return readings(array, variable, layout)
    if len(variable.core) == 1 and array.ndim == 2 + len(cells) and 1 in array.shape[:2]:
        array = array.reshape(-1, *cells)  # rows or columns
    return readings(array, variable, replace(layout, order="matlab"))


def _likeliest(options: list[Option], variables: list[Variable], archive: Archive) -> tuple[Option, list[str]]:
    """M × N comes before N × M. Then one order for all variables decides, and then the habit of the file's format."""
    habit: Order = "matlab" if archive.from_matlab else "numpy"

    def unlikeliness(option: Option) -> tuple[bool, bool, int]:
        mixed = len({one.order for one in option if one.values.squeeze().ndim > 1}) > 1
        return option[0].transposed, mixed, sum(one.order != habit for one in option)

    chosen, notes = min(options, key=unlikeliness), []
    for index, (variable, reading) in enumerate(zip(variables, chosen, strict=True)):
        notes += _order_guesses(variable.name, reading, [option[index] for option in options], habit)
    return chosen, notes


def _order_guesses(name: str, reading: Reading, fitting: list[Reading], habit: Order) -> list[str]:
    """A transposed reading in the other order always fits too, and is not worth a word."""
    notes, others = [], [one for one in fitting if not reading.same_as(one)]
    rivals = [
        one
        for one in others
        if one.order != reading.order and (one.transposed <= reading.transposed or one.order == habit)
    ]
    if rival := next(iter(rivals), None):
        notes.append(
            f"{name} fits both orders of axes, and is read in {ORDER_NAMES[reading.order]}, as {reading.in_words()}; "
            f"scenario.channels_order={rival.order} reads it as {rival.in_words()}"
        )
    if any(one.order == reading.order and one.transposed for one in others) and not reading.transposed:
        notes.append(f"{name} is square, and is read as antennas × elements; scenario.channels_transposed settles it")
    if reading.transposed and reading.values.shape[-2] > 1 and "antennas" in reading.axes:
        notes.append(f"{name} is read as {reading.in_words()}, and is transposed but not conjugated")
    return notes


def _outer_guesses(chosen: Option, name: str) -> list[str]:
    """Beside a G_RB with cases, the axes of h_UR are no guess."""
    last, alone, notes = chosen[-1], len(chosen) == 1, []
    if last.cases > 1 and "users" not in last.axes and (alone or chosen[0].cases == 1):
        notes.append(
            f"the axis of {last.cases} in {name} is read as cases; scenario.channels_axis=cases or users settles it"
        )
    if alone and last.users > 1 and "subcarriers" not in last.axes:
        notes.append(
            f"the axis of {last.users} in {name} is read as users; scenario.channels_axis=users settles it, and "
            "frequencies_hz makes it subcarriers"
        )
    return notes


def read_direct(
    archive: Archive, key: str, sizes: tuple[int, int, int], layout: Layout
) -> tuple[Array | None, list[str]]:
    """h_UB, for channels whose ``sizes`` are their cases, users and antennas. All zeros stand for none."""
    if not (given := archive.read(key)).any():
        return None, []
    cases, users, antennas = sizes
    variable = Variable(key, {"antennas": antennas}, ("cases", "users"))
    layout = replace(layout, lone_axis="users" if users > 1 else "cases")
    options = _readings(archive, numbers(given, key), variable, layout)
    fitting: list[Option] = [(one,) for one in options if one.cases in (1, cases) and one.users == users]
    if not fitting:
        of_users = f" of {users} users" * (users > 1)
        raise InputError(f"{key} is {size_of(given)}, but the channels have {cases} cases{of_users}")
    (chosen,), notes = _likeliest(fitting, [variable], archive)
    return chosen.values, notes
