"""This module defines the subcommands and their flags. It imports no heavy library, so that ``--help`` is quick."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from hybridris import __version__
from hybridris.checks import InputError
from hybridris.files.paths import expand_user_path

# For each subcommand: its function in this package, as "module:function", and its line of help.
_COMMANDS = {
    "run": ("run:run", "Run an experiment, or resume it, and draw its figures."),
    "paper": ("run:run_paper", "Run the paper's experiments, and judge its claims."),
    "beyond": ("run:run_beyond", "Run our own experiments: non-ideal channels, wideband, users, rate and more."),
    "report": ("results:report", "Redraw the figures and tables from stored results."),
    "compare": ("results:compare", "Test whether one method of a run is better than another."),
    "estimate": (
        "estimate:estimate",
        "Estimate the channel from a file of arrays or a test bed's log.",
    ),
    "simulate": ("simulate:simulate", "Export an experiment's observations with their true channels."),
    "replay": ("run:replay", "Repeat one trial of a stored run, and show the traceback if it fails."),
    "list": ("run:list_configs", "List the experiments, scenarios and methods."),
    "examples": ("examples:copy_examples", "Copy the example files into the folder examples."),
}
# The main help shows only the first example of each subcommand.
_EXAMPLES = {
    "run": """\
  hybridris run experiment=ula_snr trials=20 'sweep.snr_db=[0,10]' 'methods=[si_vbl,p_omp]' jobs=2
  hybridris run experiment=upa_snr trials=5 method.mine._target_=my_estimator.py:estimate
  hybridris run experiment=ula_snr trials=10 'sweep.snr_db=[0,10]' method.mine.estimates=mine.mat
  hybridris run -m experiment=runtime scenario=ula_100ghz,upa_28ghz trials=5""",
    "paper": "  hybridris paper trials=5",
    "beyond": "  hybridris beyond trials=5",
    "report": """\
  hybridris report results/ula_snr
  hybridris report results/ula_pilots plot.y=net_rate plot.coherence_symbols=500 --out rates""",
    "compare": """\
  hybridris compare results/ula_snr si_vbl p_omp
  hybridris compare results/ula_snr si_vbl p_omp --y rate""",
    "estimate": """\
  hybridris estimate street.mat --out estimate.npz --plot
  hybridris estimate rx.mat --y rx.pilots --gamma phases --carrier 28GHz --shape 128x4 --method si_vbl -o kappa=10
  hybridris estimate ofdm.npz --axes users,subcarriers,antennas,pilots --frequencies f --plot
  hybridris estimate rx.csv --patterns patterns.csv --states 1,-1 --carrier 5.5GHz --shape 16x16 --best-pattern next.csv
  hybridris estimate rssi.csv --power dBm --patterns patterns.csv --states 1,-1 --carrier 5.5GHz --shape 16x16""",
    "simulate": "  hybridris simulate experiment=ula_snr trials=10 'sweep.snr_db=[0,10]' --out trials.mat",
    "replay": "  hybridris replay results/ula_snr --method si_vbl --point 0 --trial 3",
    "list": "  hybridris list",
    "examples": "  hybridris examples",
}
_PARSER_STYLE: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


class _Parser(argparse.ArgumentParser):
    """This parser words its help and its errors as the rest of the package does. An error takes one line."""

    def __init__(self, **keys: Any) -> None:
        super().__init__(add_help=False, **_PARSER_STYLE, **keys)
        self.add_argument("-h", "--help", action="help", help="Show this help, and exit.")

    def error(self, message: str) -> NoReturn:
        sentence = message[0].upper() + message[1:]
        if not sentence.endswith("."):
            sentence += "."
        self.exit(2, f"error: {sentence} See `{self.prog} --help`.\n")


def parse_arguments(argv: list[str]) -> argparse.Namespace:
    """Parse a command line. The attribute ``handler`` of the result names the function to call."""
    first_examples = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    description = "Estimate the hybrid-field channels of very large reconfigurable surfaces (XL-RIS)."
    parser = _Parser(prog="hybridris", description=description, epilog=f"examples:\n{first_examples}")
    parser.add_argument(
        "--version", action="version", version=f"hybridris {__version__}", help="Show the version, and exit."
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}
    for name, (handler, purpose) in _COMMANDS.items():
        examples = f"examples:\n{_EXAMPLES[name]}"
        commands[name] = subparsers.add_parser(name, help=purpose, description=purpose, epilog=examples)
        commands[name].set_defaults(handler=handler)
    _add_run_flags(commands["run"])
    _add_paper_flags(commands["paper"])
    _add_overrides(commands["beyond"])
    _add_report_flags(commands["report"])
    _add_compare_flags(commands["compare"])
    _add_estimate_flags(commands["estimate"])
    _add_simulate_flags(commands["simulate"])
    _add_replay_flags(commands["replay"])
    _add_config_dir(commands["list"])

    argv = list(argv)
    for index in reversed(range(len(argv) - 1)):
        if argv[index] in ("--states", "--bs-position"):  # argparse would take a value such as -1,1 for a flag
            argv[index : index + 2] = ["=".join(argv[index : index + 2])]
    # argparse takes only the first group of positional arguments, but overrides may stand on both sides of a flag.
    arguments, remaining = parser.parse_known_args(argv or ["--help"])
    for argument in remaining:
        if argument.startswith("-") or "overrides" not in arguments:
            commands[arguments.command].error(f"The argument {argument} is unknown.")
        arguments.overrides = [*arguments.overrides, argument]
    return arguments


def _parse_path(text: str) -> Path:
    try:
        return expand_user_path(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _add_config_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-cd",
        "--config-dir",
        type=_parse_path,
        action="append",
        default=[],
        metavar="DIR",
        help="Add a folder with your own experiment/, scenario/ or method/ files. You can repeat this flag.",
    )


def _add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="key=value",
        help="Override keys of the config, in Hydra's syntax. `hybridris run --cfg job` shows the keys.",
    )
    _add_config_dir(parser)


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    _add_overrides(parser)
    add = parser.add_argument
    add("-m", "--multirun", action="store_true", help="Make one run for each value in key=a,b.")
    add("-c", "--cfg", choices=["job"], help="Print the resolved config, and run nothing.")
    add("--resolve", action="store_true", help="This flag of Hydra has no effect, because --cfg always resolves.")
    add("-cp", "--config-path", type=_parse_path, metavar="DIR", help="Read the primary config from this folder.")
    add(
        "-cn",
        "--config-name",
        metavar="NAME",
        help="Use the primary config with this name, such as that of a stored run (default: config).",
    )


def _add_paper_flags(parser: argparse.ArgumentParser) -> None:
    _add_overrides(parser)
    parser.add_argument(
        "--claims-only",
        action="store_true",
        help="Leave out the experiments tracking and ray_traced, which are not in the paper.",
    )


def _add_report_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=_parse_path, metavar="DIR", help="Redraw the run in this folder, or all runs directly below it.")
    add("overrides", nargs="*", default=[], metavar="key=value", help="Override plot.y or plot.coherence_symbols.")
    add("--out", type=_parse_path, metavar="DIR", help="Write into this folder (default: the folder of the results).")
    add("--only", choices=["figures", "tables"], help="Write only the figures or only the tables, and no REPORT.md.")


def _add_compare_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=_parse_path, metavar="DIR", help="Read the run in this folder.")
    add("first", metavar="A", help="Test this method. Give its name or its label.")
    add("second", metavar="B", help="Compare A with this method.")
    add("--y", default="nmse", metavar="METRIC", help="Compare this metric, such as rate or your own (default: nmse).")
    add("--coherence-symbols", type=int, metavar="N", help="Take this length of a coherence block for net_rate.")


def _add_simulate_flags(parser: argparse.ArgumentParser) -> None:
    _add_overrides(parser)
    parser.add_argument(
        "--out", type=_parse_path, metavar="FILE", help="Write to this .mat or .npz file (default: <name>_trials.npz)."
    )


def _add_replay_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=_parse_path, metavar="DIR", help="Read the run in this folder.")
    add("--method", required=True, help="Run the method with this name.")
    add("--point", type=int, default=0, help="Use this point of the sweep, counted from 0 (default: 0).")
    add("--trial", type=int, required=True, help="Use this trial, counted from 0.")
    _add_config_dir(parser)


def _add_estimate_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=_parse_path,
        help="Read Y, Gamma, carrier_hz and ris_shape from this file. It may also hold bs_shape, frequencies_hz and "
        "the true channel G. Each variable may take at most 2 GiB. Or give a test bed's readings, as a CSV or TSV file "
        "or as a folder of Touchstone files.",
    )
    add("--method", help="Use this method (default: gridless, or power_fit with --power). See `hybridris list`.")
    add(
        "-o",
        "--option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Set an option of the method. You can repeat this flag.",
    )
    add("--out", type=_parse_path, metavar="FILE", help="Write the estimate G_hat to this .npz or .mat file.")
    add(
        "--plot",
        type=_parse_path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="Draw the BS spectrum, the angle-curvature map and, with subcarriers, the delay profile. With one "
        "antenna, --power or --best-pattern, draw the surface and the predicted power instead. FILE is a .png "
        "or .pdf file (default: the name of --out, or else of the input, with .png).",
    )
    add("--carrier", "--carrier-hz", metavar="HZ", help="Set the carrier frequency, such as 28e9 or 28GHz.")
    add("--shape", "--ris-shape", metavar="NYxNZ", help="Set the number of RIS elements along y and z, such as 128x4.")
    add("--bs-shape", metavar="MYxMZ", help="Set the shape of a planar BS array, such as 8x8 (default: a line).")
    add(
        "--distance",
        nargs=2,
        metavar=("NEAR", "FAR"),
        help="Set the range of the user's distance from the RIS, in metres (default: the file's, or else 5 10).",
    )
    add(
        "--spacing",
        metavar="WAVELENGTHS",
        help="Set the spacing of the RIS elements (default: the file's, or 0.5). Two values are along y and z, and "
        "they may be lengths, as in 0.37,0.24 or 20x13mm.",
    )
    add(
        "--element-order",
        choices=["y", "z"],
        default="y",
        help="Say which index runs fastest in the numbering of the RIS elements (default: y).",
    )
    add("--y", metavar="NAME", help="Read the received pilots from this variable (default: Y), or from these columns.")
    add("--gamma", default="Gamma", metavar="NAME", help="Read the RIS patterns from this variable (default: Gamma).")
    add(
        "--combiner",
        metavar="NAME",
        help="Read the combiner W of a hybrid receiver from this variable, for Y = W (G Gamma + noise). Give none to "
        "use no combiner (default: combiner, if the file has it).",
    )
    add("--g", metavar="NAME", help="Read the true channel from this variable (default: G, if the file has it).")
    add(
        "--conjugate",
        metavar="NAMES",
        help="Conjugate these of y, gamma, g and combiner, so that Y = G Gamma. Give none to conjugate nothing. By "
        "default, this is detected from the data.",
    )
    add(
        "--frequencies",
        metavar="NAME",
        help="Read the frequencies of the subcarriers from this variable (default: frequencies_hz).",
    )
    add(
        "--axes",
        metavar="NAMES",
        help="Name the axes of Y in their order, from blocks, users, subcarriers, antennas and pilots. Letters work "
        "too, such as UKMT or MTKB. You can leave out antennas and pilots.",
    )
    add(
        "--gamma-axes",
        metavar="NAMES",
        help="Say whether the extra axis of Gamma counts blocks or users, if both would fit.",
    )
    add("--block-axis", choices=["first", "last"], help="Say which axis counts the coherence blocks.")
    add(
        "--hold-out",
        nargs="?",
        const="0.2",
        metavar="SHARE",
        help="Check the method without a true channel. Hold out this share of the pilots in turn (default: 0.2), and "
        "print the error of predicting them, beside that of ridge regression.",
    )
    add("--track", action="store_true", help="Pass the RIS-BS prior from each coherence block to the next.")
    add("--link", type=_parse_path, metavar="FILE", help="Start from the RIS-BS prior that --save-link wrote here.")
    add(
        "--save-link",
        type=_parse_path,
        metavar="FILE",
        help="Write the RIS-BS prior after the last block to this file.",
    )
    _add_test_bed_flags(parser)


def _add_test_bed_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("test beds").add_argument
    add(
        "--patterns",
        type=_parse_path,
        metavar="FILE",
        help="Read the patterns from this table, with one row for each reading (default: the table of the readings).",
    )
    add(
        "--states",
        metavar="LIST",
        help="Say that the patterns hold indices, from 0, into these reflection coefficients, such as 1,-1 or "
        "0.9,0.6@160deg. Give degrees or radians if they hold phases. By default they hold the coefficients.",
    )
    add("--group-shape", metavar="GYxGZ", help="Say how many elements along y and z share one control line.")
    add("--power", metavar="UNIT", help="Say that the readings are powers, in dBm or linear.")
    add("--parameter", metavar="NAMES", help="Read these parameters of Touchstone files, as antennas (default: S21).")
    add("--band", nargs=2, metavar=("LOW", "HIGH"), help="Use only these frequencies of Touchstone files.")
    add("--points", type=int, metavar="K", help="Use at most so many evenly spaced frequencies of those (default: 32).")
    add(
        "--best-pattern",
        type=_parse_path,
        metavar="FILE",
        help="Print the predicted gain of the best pattern, and write that pattern in the form of those that were "
        "read. FILE is a table, or a .npz or .mat file.",
    )
    add(
        "--bs-position",
        metavar="X,Y,Z",
        help="Locate the user, given the position of the BS (the receiver) in metres. The origin is the centre of the "
        "RIS, and x points along its normal.",
    )
