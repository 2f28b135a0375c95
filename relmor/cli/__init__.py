"""The command line: `relmor info`, `relmor reduce` and `relmor compare`."""

import os
import sys
import warnings
from collections.abc import Sequence

from relmor.cli.arguments import parser
from relmor.errors import RelmorError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, and 1 if a tolerance was not met."""
    try:
        options = parser().parse_args(arguments)
        from relmor.cli import commands  # slow, and --help does without

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            status: int = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return status
    except RelmorError as error:
        _say(error)
    except BrokenPipeError:  # as after `| head`; keep Python from flushing into the pipe again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say(f"cannot write the output: {error.strerror or error}")
    except MemoryError:
        _say("out of memory")
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    return 2


def _say(message: object) -> None:
    print("relmor:", *str(message).split(), file=sys.stderr)
