"""Groups the commands, and turns errors into messages and exit codes."""

import io
import sys
import warnings

import click

from polarlambda import InvalidInput, JobTimeout, PolarLambdaError, __version__
from polarlambda.cli import _console
from polarlambda.cli._console import BAD_INPUT, FAILED, INTERRUPTED, TIMED_OUT
from polarlambda.cli._demo import demo
from polarlambda.cli._doctor import doctor
from polarlambda.cli._multiply import multiply
from polarlambda.cli._plan import plan
from polarlambda.cli._reproduce import reproduce
from polarlambda.cli._stored import encode, ls, rm
from polarlambda.cli._svd import svd


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may not fit the console's code page.
        # Read here and not from the option, since parsing may fail before it gets that far.
        ctx.meta[_console.AS_JSON] = "--json" in ctx.args
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: _console.note(str(message), label="Warning")
                super().invoke(ctx)
            _console.document()
        except click.UsageError as error:
            _console.document(error={"type": "InvalidInput", "message": error.format_message()})
            raise
        except PolarLambdaError as error:
            code = (
                BAD_INPUT if isinstance(error, InvalidInput) else TIMED_OUT if isinstance(error, JobTimeout) else FAILED
            )
            _console.fail(type(error).__name__, str(error), code)
        except BrokenPipeError:
            raise
        except OSError as error:
            _console.fail("PolarLambdaError", str(error), FAILED)
        except MemoryError as error:
            _console.fail("PolarLambdaError", f"This machine ran out of memory. {error}".strip(), FAILED)
        except KeyboardInterrupt:
            _console.fail("Interrupted", "Interrupted.", INTERRUPTED)


@click.group(
    "polarlambda",
    cls=_Commands,
    commands=[demo, multiply, svd, encode, ls, rm, plan, doctor, reproduce],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 success, 1 failure, 2 bad input, 3 timeout, 130 interrupted.",
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def main() -> None:
    """Multiply matrices on workers, without waiting for the slow ones.

    Everything runs on this machine unless --stack names a deployment on AWS. Start with: polarlambda demo
    """
