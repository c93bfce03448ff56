"""The words and flags of the command line."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from hybridris import __version__
from hybridris.checks import InputError
from hybridris.files.paths import user_path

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
    "compare": "  hybridris compare results/ula_snr si_vbl p_omp",
    "estimate": """\
  hybridris estimate street.mat --out estimate.npz --plot
  hybridris estimate rx.mat --y rx.pilots --gamma phases --carrier 28GHz --shape 128x4 --method si_vbl -o kappa=10
  hybridris estimate ofdm.npz --axes users,subcarriers,antennas,pilots --frequencies f --plot""",
    "simulate": "  hybridris simulate experiment=ula_snr trials=10 'sweep.snr_db=[0,10]' --out trials.mat",
    "replay": "  hybridris replay results/ula_snr --method si_vbl --point 0 --trial 3",
    "list": "  hybridris list",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def _path(word: str) -> Path:
    try:
        return user_path(word)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def parse(words: list[str]) -> argparse.Namespace:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    examples = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    about = "Hybrid-field channel estimation for very large reconfigurable surfaces."
    parser = _Parser("hybridris", description=about, epilog=f"examples:\n{examples}", **style)
    parser.add_argument("--version", action="version", version=f"hybridris {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, handler: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"examples:\n{_EXAMPLES[name]}", **style
        )
        sub.set_defaults(handler=handler)
        return sub

    run = _takes_overrides(command("run", "run:run", "run an experiment, or resume it, and draw its figures"))
    run.add_argument("-m", "--multirun", action="store_true", help="one run for each value in key=a,b")
    run.add_argument("-c", "--cfg", choices=["job"], help="print the resolved config and stop")
    run.add_argument("--resolve", action="store_true", help="accepted as in Hydra: --cfg always resolves")
    run.add_argument("-cp", "--config-path", type=_path, metavar="DIR", help="the folder of the primary config")
    run.add_argument("-cn", "--config-name", metavar="NAME", help="the primary config, such as that of a stored run")
    paper = _takes_overrides(command("paper", "run:paper", "run the paper's experiments, and judge its claims"))
    paper.add_argument("--claims-only", action="store_true", help="leave out tracking and ray_traced, which are ours")
    _takes_overrides(command("beyond", "run:beyond", "run ours: real links, wideband, users, rate and tracking"))
    report = command("report", "results:report", "redraw figures and tables from stored results")
    report.add_argument("folder", type=_path, metavar="DIR", help="a run's folder, or a folder of runs")
    report.add_argument(
        "overrides", nargs="*", default=[], metavar="key=value", help="plot.y or plot.coherence_symbols"
    )
    report.add_argument("--out", type=_path, metavar="DIR", help="draw here, not beside the results")
    report.add_argument("--only", choices=["figures", "tables"])
    compare = command("compare", "results:compare", "tell whether one method of a run is better than another")
    compare.add_argument("folder", type=_path, metavar="DIR", help="a run's folder")
    compare.add_argument("first", metavar="A", help="a method of that run")
    compare.add_argument("second", metavar="B", help="the method to hold it against")
    _estimate_flags(command("estimate", "estimate:estimate", "estimate the channel from a .mat, .npz or HDF5 file"))
    simulate = _takes_overrides(
        command("simulate", "simulate:simulate", "export an experiment's trials with their truth")
    )
    simulate.add_argument("--out", type=_path, metavar="FILE", help="a .mat or .npz file (default: <name>_trials.npz)")
    replay = command("replay", "results:replay", "rerun one trial of a stored run, with the traceback if it fails")
    replay.add_argument("folder", type=_path, metavar="DIR")
    replay.add_argument("--method", required=True)
    replay.add_argument("--point", type=int, default=0, help="of the sweep, counted from 0")
    replay.add_argument("--trial", type=int, required=True)
    _takes_folders(replay)
    _takes_folders(command("list", "run:listing", "show the experiments, scenarios and methods"))

    arguments, rest = parser.parse_known_args(words or ["--help"])
    # argparse takes only the first stretch of bare words, but overrides may stand on both sides of a flag.
    if strays := [word for word in rest if word.startswith("-") or "overrides" not in arguments]:
        commands.choices[arguments.command].error(f"unknown argument {strays[0]}")
    if rest:
        arguments.overrides += rest
    return arguments


def _takes_folders(parser: argparse.ArgumentParser) -> None:
    purpose = "a folder with your own experiment/, scenario/ or method/ files"
    parser.add_argument("-cd", "--config-dir", type=_path, action="append", default=[], metavar="DIR", help=purpose)


def _takes_overrides(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="Hydra overrides; `run --cfg job` shows the keys"
    )
    _takes_folders(parser)
    return parser


def _estimate_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=_path,
        help="holds Y, Gamma, carrier_hz, ris_shape and optionally bs_shape, frequencies_hz and G; at most 2 GiB each",
    )
    add("--method", default="gridless", help="default: gridless")
    add("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="an option of the method")
    add("--out", type=_path, metavar="FILE", help="write G_hat to this .npz or .mat file")
    add(
        "--plot",
        type=_path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="draw the BS spectrum, the angle-curvature map and, with subcarriers, the delay profile",
    )
    add("--carrier", "--carrier-hz", metavar="HZ", help="such as 28e9 or 28GHz")
    add("--shape", "--ris-shape", metavar="NYxNZ", help="such as 128x4")
    add("--bs-shape", metavar="MYxMZ", help="of a planar BS, such as 8x8 (default: a line)")
    add("--distance", nargs=2, metavar=("NEAR", "FAR"), help="the user's range in metres (default: 5 10)")
    add("--spacing", metavar="WAVELENGTHS", help="of the RIS elements (default: 0.5)")
    add("--element-order", choices=["y", "z"], default="y", help="the index that runs fastest (default: y)")
    add("--y", default="Y", metavar="NAME", help="the variable that holds Y")
    add("--gamma", default="Gamma", metavar="NAME", help="the variable that holds Gamma")
    add("--g", metavar="NAME", help="the variable that holds the true G")
    add(
        "--conjugate",
        metavar="NAMES",
        help="which of y, gamma and g to conjugate so that Y = G Gamma, or none (default: what the data show)",
    )
    add("--frequencies", metavar="NAME", help="the variable that holds the frequencies (default: frequencies_hz)")
    add(
        "--axes",
        metavar="NAMES",
        help="of Y, in order, from blocks, users, subcarriers, antennas and pilots; or as letters, such as UKMT or "
        "MTKB; antennas and pilots may be left out",
    )
    add("--gamma-axes", metavar="NAMES", help="blocks or users: what a stack of Gamma counts, if both would fit")
    add("--block-axis", choices=["first", "last"], help="the axis that counts the blocks of a stack")
    add("--track", action="store_true", help="pass the link from each block of a stack to the next")
    add("--link", type=_path, metavar="FILE", help="start from a saved link")
    add("--save-link", type=_path, metavar="FILE", help="save the link after the last block")
