"""The flags that every command has: --config, --run-info, --quiet, --excel and --wide."""

import functools
import inspect
import math
import os
from pathlib import Path
from typing import Any

import typer

from bayesmig import _files, _outputs
from bayesmig._progress import showing
from bayesmig.cli import config, record
from bayesmig.cli.flags import BAD_INPUT, Command, Flag
from bayesmig.errors import InputError

_FLAGS = (
    Flag(
        "config",
        "FILE",
        "A TOML file of flags. Those given here override it.",
        Path,
        first=config.apply,
    ),
    Flag(
        "run_info",
        "FILE",
        "Record the seed, versions, hashes, convergence and warnings as JSON.",
        Path,
    ),
    Flag("quiet", "", "Print no notes and no progress, only warnings and errors.", bool, False),
)
_FOR_TABLES = (
    Flag("excel", "FILE", "Write the table to this workbook too.", Path),
    Flag("wide", "", "In CSV and JSON, give a matrix or PD table as a grid of means.", bool, False),
)
_WRITTEN = ("out", "report", "plot", "excel", "run_info")
# These take a number or a file.
_MAYBE_FILES = ("rho", "correlation", "coupling")
_INTERRUPTED, _CRASHED = 130, 1


def _inputs(context: typer.Context, given: dict[str, Any]) -> list[Path]:
    found = []
    for own in context.command.params:
        names_file = own.metavar in ("FILE", "FIT", "TABLE") or own.name in _MAYBE_FILES
        if own.name not in _WRITTEN and (names_file or own.param_type_name == "argument"):
            found += _files.paths_of(given.get(str(own.name)))
    return [path for path in dict.fromkeys(found) if os.path.exists(path)]  # noqa: PTH110


def _is_set(value: Any) -> bool:
    return value is not None and value is not False and value != []


def _run(command: Command, given: dict[str, Any], run: record.Record) -> None:
    """The record of a run is written however it ends, so that an older one cannot pass for it."""
    status = _CRASHED
    try:
        command(**given)
        status = 0
    except typer.Exit as stopped:
        status = stopped.exit_code
        raise
    except (InputError, OSError, MemoryError) as error:
        status = BAD_INPUT
        run.messages.append(("error", str(error) or "Memory ran out."))
        raise
    except KeyboardInterrupt:
        status = _INTERRUPTED
        raise
    finally:
        if path := run.outputs[_outputs.RUN_INFO]:
            _files.write_bytes(path, run.as_json(status), _outputs.RUN_INFO)


def scriptable(command: Command) -> Command:
    parameters = list(inspect.signature(command).parameters.values())
    prints_table = any(own.name == "format" for own in parameters)
    flags = (*_FLAGS, *_FOR_TABLES) if prints_table else _FLAGS

    @functools.wraps(command)
    def run(context: typer.Context, **given: Any) -> None:
        from bayesmig.cli import terminal

        # JSON has no NaN, which a flag can hold until its command refuses it.
        options = {
            name: str(value) if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in given.items()
            if _is_set(value)
        }
        outputs = {
            _outputs.WORKBOOK: given["excel"] if prints_table else None,
            _outputs.RUN_INFO: given["run_info"],
        }
        own = record.Record(str(context.info_name), options, _inputs(context, given), outputs)
        own.commands = context.find_root().command.commands  # type: ignore[attr-defined]
        ours = {flag.name for flag in flags}
        others = [given.get(name) for name in _WRITTEN if name not in ours]
        _files.check_destinations(outputs, [*own.inputs, *others])
        token = record.CURRENT.set(own)
        try:
            with showing(False if given["quiet"] else None):
                for note in context.meta.get(config.NOTES, ()):
                    terminal.note(note)
                _run(command, {k: v for k, v in given.items() if k not in ours}, own)
        finally:
            record.CURRENT.reset(token)

    first = inspect.Parameter(
        "context", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=typer.Context
    )
    parameters = [first, *parameters, *(flag.parameter("Scripting") for flag in flags)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {own.name: own.annotation for own in parameters}
    return run
