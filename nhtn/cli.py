"""The `nhtn` command: the ground state of a built-in model."""

import argparse
import inspect
import io
import json
import math
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from . import models
from .eigen.ground_state import ground_state
from .eigen.result import Result
from .files import container
from .operators import Operator
from .runs.shortfall import ConvergenceWarning
from .version import __version__

_FILLINGS: dict[str, Callable[[int], Any]] = {
    "ssh": lambda sites: sites // 2,
    "hatano_nelson": lambda sites: sites // 2,
    "hubbard": lambda sites: ((sites + 1) // 2, sites // 2),
    "bose_hubbard": lambda sites: sites,
    "xxz": lambda sites: sites % 2,
    **dict.fromkeys(["yang_lee", "kitaev", "baxter", "potts"], lambda _: None),
}


def number(text: str) -> complex:
    return complex(text.replace(" ", "").replace("−", "-").replace("i", "j"))


def charge(text: str) -> tuple[int, ...] | dict[str, float] | None:
    if "=" in text:
        return {name.strip(): float(value) for name, value in (part.split("=") for part in text.split(","))}
    return None if text.lower() == "none" else tuple(int(part) for part in text.split(","))


def _add_solver_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solver", argument_default=argparse.SUPPRESS)
    group.add_argument(
        "--charge",
        type=charge,
        help="N, N_up,N_down, names as in N=4,Sz=0, or none (default: half filling, N = length for bosons, or none)",
    )
    group.add_argument(
        "--which", choices=["SR", "SI", "LR", "LI"], help="smallest or largest real or imaginary part (default: SR)"
    )
    group.add_argument("--theta", type=float, help="instead of --which: the largest Re(exp(-i theta) E)")
    group.add_argument(
        "--method", choices=["auto", "mps", "exact"], help="sweeps, or the matrix of the sector (default: auto)"
    )
    group.add_argument("--max-bond", type=int, help="the largest bond dimension (default: 256)")
    group.add_argument(
        "--tol", type=float, help="the error allowed in the energy (default: 1e-8 of a typical coupling)"
    )
    group.add_argument("--max-sweeps", type=int)
    group.add_argument("--seed", type=int)
    group.add_argument(
        "--vectors", choices=["right", "both", "none"], help="which to check (default: none, or right with --save)"
    )
    group.add_argument("--checkpoint", metavar="PATH", help="save after every sweep, and resume from there")
    parser.add_argument("--save", metavar="PATH", help="write the result as HDF5")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nhtn",
        description="Find the ground state of a non-Hermitian chain.",
        epilog="The exit status is 0 if the result converged, 1 if it did not, and 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"nhtn {__version__}")
    commands = parser.add_subparsers(dest="model", required=True, metavar="MODEL")
    for name in models.__all__:
        model = getattr(models, name)
        aliases = [name.replace("_", "-")] if "_" in name else []
        command = commands.add_parser(
            name, aliases=aliases, help=model.__doc__.splitlines()[0], description=model.__doc__, allow_abbrev=False,
            epilog="Complex values are written like 2-1j.",
        )  # fmt: skip
        for parameter in inspect.signature(model).parameters.values():
            flag, required = "--" + parameter.name.replace("_", "-"), parameter.default is parameter.empty
            if parameter.annotation is bool:
                command.add_argument(flag, action="store_true")
            else:
                kind = int if parameter.annotation is int else number
                note = "required" if required else "default: %(default)s"
                command.add_argument(flag, type=kind, required=required, default=parameter.default, help=note)
        _add_solver_options(command)
    return parser


def _with_negatives_attached(arguments: Sequence[str]) -> list[str]:
    """Join negative values to their options with "=", since argparse takes -1e-3 and -2j for options otherwise."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch("--[^=]+", words[-1]) and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _solve(options: dict[str, Any], save: str | None) -> Result:
    name = options.pop("model").replace("-", "_")
    model = getattr(models, name)
    H: Operator = model(**{key: options.pop(key) for key in inspect.signature(model).parameters})
    if save:
        container.check_writable(container.resolve(save))
    defaults = {"charge": _FILLINGS[name](len(H.chain)), "vectors": "right" if save else "none"}
    with warnings.catch_warnings():
        # The verdict is printed instead.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return ground_state(H, **defaults | options)


def _report(result: Result, as_json: bool) -> str:
    energy = result.energy
    if not as_json:
        digits = f"{energy if abs(energy.imag) > result.energy_error / 100 else energy.real:.14g}"
        verdict = result.verdict if result.converged else f"NOT CONVERGED. {result.verdict}"
        return f"energy   {digits}\nerror    {result.energy_error:.1e}\nverdict  {verdict}"
    figures = {name: getattr(result, name) for name in ("energy_error", "state_error", "residual", "overlap")}
    finite = {name: value if math.isfinite(value) else None for name, value in figures.items()}
    outcome = {
        "converged": result.converged,
        "verdict": result.verdict,
        "search": result.search,
        "method": result.method,
        "sweeps": len(result.history),
    }
    return json.dumps({"energy": [energy.real, energy.imag], **finite, **outcome})


def main(arguments: Sequence[str] | None = None) -> int:
    # Help and verdicts have Greek letters, which a narrow encoding such as cp1252 lacks.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = vars(_parser().parse_args(_with_negatives_attached(sys.argv[1:] if arguments is None else arguments)))
    save, as_json = options.pop("save"), options.pop("json")
    try:
        result = _solve(options, save)
        print(_report(result, as_json), flush=True)
        if save:
            result.save(save)
    except (OSError, TypeError, ValueError) as error:
        print(f"nhtn: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("nhtn: interrupted", file=sys.stderr)
        return 130
    return 0 if result.converged else 1
