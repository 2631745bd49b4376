"""`clinicloop solve`: the solver alone, on a problem file. It needs no clinic."""

import json
import math
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clinicloop.cli.options import JsonFlag
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json

if TYPE_CHECKING:
    from solver import Policy

commands = typer.Typer()

MAX_FILE_BYTES = 64_000_000


@commands.command()
def solve(
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM.json", show_default=False)],
    method: Annotated[
        str,
        typer.Option(
            help="auto, exact or approximate; thesis-1, thesis-2 or thesis-3 for the thesis's "
            "trees; thesis-4 for its chapter on random lengths."
        ),
    ] = "auto",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same policy.")] = 0,
    effort: Annotated[
        float, typer.Option(help="Scales the approximate method's work: more is slower and better.")
    ] = 1.0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the policy here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve one day's booking problem from a file."""
    if not (math.isfinite(effort) and effort > 0):
        raise ClinicError(f"--effort must be a number above 0, not {effort:g}.")
    if output is not None:
        _check_output(output, problem_file)
    spec = _read_json(problem_file)

    import solver

    try:
        problem = solver.Problem.from_dict(spec)
    except ValueError as error:
        raise ClinicError(f"{problem_file}: {error}.") from None
    started = time.perf_counter()
    try:
        policy = solver.solve(problem, method=method, seed=seed, effort=effort)
    except ValueError as error:
        raise ClinicError(f"{error}.") from None
    note(f"Solved in {time.perf_counter() - started:.2f} s.")
    _show(policy, as_json=as_json)
    if output is not None:
        try:
            policy.save(output)
        except OSError as error:
            raise ClinicError(f"Cannot write {output}: {error.strerror}.") from None
        note(f"Saved the policy to {output}.")


def _check_output(output: Path, problem_file: Path) -> None:
    """Check the output's path before solving, so that a long solve is not lost to a typo."""
    if output.resolve() == problem_file.resolve():
        raise ClinicError("--output would overwrite the problem file; choose another name.")
    if output.is_dir() or not output.parent.is_dir():
        raise ClinicError(f"--output {output} must name a file in a folder that exists.")


def _read_json(path: Path) -> Any:
    """Read JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ClinicError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise ClinicError(f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB.")
    try:
        # Old Windows tools end a text file with Ctrl-Z.
        text = content.decode(json.detect_encoding(content)).rstrip("\x1a")
        return json.loads(text, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ClinicError(f"{path}, line {line}: the text is not UTF-8; save it as that.") from None
    except json.JSONDecodeError as error:
        raise ClinicError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "JSON has double quotes, and no comments or trailing commas."
        ) from None
    except RecursionError:
        raise ClinicError(f"{path} is nested too deeply to be a problem file.") from None
    except ValueError as error:
        raise ClinicError(f"{path}: {error}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, refusing a repeated key, which would otherwise hide a mistake."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"{key!r} appears twice in one object; keep one")
    return fields


def _show(policy: "Policy", *, as_json: bool) -> None:
    problem = policy.problem
    if as_json:
        say_json(
            {
                "method": policy.method,
                "value": policy.value,
                "standard_error": policy.standard_error,
                "slots": problem.slots,
                "providers": problem.providers,
                "classes": len(problem.classes),
                "steps": problem.steps,
            }
        )
        return
    profit = (
        f"{policy.value:.2f} (simulated, standard error {policy.standard_error:.2f})"
        if policy.standard_error
        else f"{policy.value:.9f}"
    )
    say(f"Method: {policy.method}")
    say(f"Expected profit: {profit}")
