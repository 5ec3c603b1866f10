"""The entry point: run one command, and turn bad input into one message."""

import gc
import io
import json
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from sosctrl.cli.arguments import module_of, parser
from sosctrl.errors import ON_COMMAND_LINE, InvalidInput, SosctrlWarning
from sosctrl.interrupts import interruptible


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    began, earlier = time.monotonic(), ON_COMMAND_LINE.set(True)
    try:
        arguments = parser().parse_args(words or ["--help"])
        loading = _loading_for_good if argv is None else nullcontext
        with loading():
            from sosctrl.cli.output import require_outputs

        require_outputs(arguments)
        with warnings.catch_warnings(), interruptible():
            warnings.simplefilter("default", SosctrlWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            with loading():
                if argv is None and arguments.command != "verify":  # which needs no SciPy for a proof
                    import_module("sosctrl.cli.lazy_numpy").put_off("numpy.f2py", "numpy.testing")
                command = import_module(module_of(arguments.command))
            if (
                argv is None
                and (getattr(arguments, "time_limit", None) or 0) > 0
                and arguments.command != "cohort"
            ):
                # Loading the libraries counts against the limit.
                limit = arguments.time_limit
                arguments.time_limit = max(limit - (time.monotonic() - began), limit / 10)
            return int(command.run(arguments))
    except InvalidInput as error:
        if "--json" in words:
            print(json.dumps({"status": "invalid", "message": str(error)}))
        print(f"sosctrl: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("sosctrl: out of memory. Lower the degree or --max-rows.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sosctrl: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        ON_COMMAND_LINE.reset(earlier)


@contextmanager
def _loading_for_good() -> Iterator[None]:
    """Libraries last as long as the process. Searching them for garbage would take a sixth of a short command."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
