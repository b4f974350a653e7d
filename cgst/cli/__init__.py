"""The `cgst` command. A command's module imports heavy libraries only when the command runs."""

import errno
import os
import signal
import sys
import warnings
from importlib import import_module
from typing import Any, NoReturn

import click

from cgst import __version__
from cgst.cli.bars import progress_bar
from cgst_schemas import progress
from cgst_schemas.errors import CgstError, CgstWarning

# Each is the function `command` of the module with its name.
COMMANDS = ("demo", "scenarios", "simulate", "info", "analyze", "sample", "reproduce")
INTERRUPTED = 130


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"cgst.cli.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cgst")
def cli() -> None:
    """What would an instrument with this support in space and time have measured?

    \b
    Example:
      cgst simulate aquifer-1d -o run.h5
      cgst analyze run.h5 --a 0.05 --tau 0.1,0.2 --t 0.5
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {message}", err=True)


def _fail(message: object, exit_code: int) -> NoReturn:
    click.echo("error: " + " ".join(str(message).splitlines()), err=True)
    sys.exit(exit_code)


def _stop(message: str) -> NoReturn:
    from cgst_simulate.interrupts import call_is_running

    click.echo(message, err=True)
    if call_is_running():
        # The files are closed by now, and click flushes what it prints.
        os._exit(INTERRUPTED)
    sys.exit(INTERRUPTED)


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command, and turn what goes wrong into one line and an exit code."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings(), progress.shown_by(progress_bar):
            warnings.simplefilter("default", CgstWarning)
            warnings.showwarning = _show_warning
            sys.exit(cli.main(arguments, prog_name="cgst", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "cgst"
        _fail(f"{error.format_message()} See `{command} --help`.", error.exit_code)
    except CgstError as error:
        _fail(error, error.exit_code)
    except (click.Abort, KeyboardInterrupt) as error:
        _stop(str(error.__cause__ or error) or "interrupted")
    except MemoryError:
        _fail("out of memory; use a coarser lattice or fewer windows", 1)
    except OSError as error:
        if error.errno == errno.EPIPE:
            # The reader has gone, as `head` does. Keep Python from flushing to it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        _fail(error, 1)
