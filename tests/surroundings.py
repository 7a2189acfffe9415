"""Undoing what the suite inherits from whoever started it, so that no test depends on that."""

import locale
import os
import re
import signal
import time
from contextlib import suppress

_INHERITED = re.compile(
    r"""PG[A-Z_]+ | PSQL\w+ | SAGDB_(?!TEST_)\w+ | (?i:\w+_proxy)
      | LC_\w+ | LANGUAGE | COLUMNS | LINES | NO_COLOR | FORCE_COLOR | BROWSER | DISPLAY | WAYLAND_DISPLAY
      | PYTHON(UNBUFFERED | IOENCODING | UTF8 | WARNINGS | OPTIMIZE | DONTWRITEBYTECODE)""",
    re.VERBOSE,
)
# Without the last, each process that imports numpy starts a thread for every core, and they spin.
_FIXED = {"TZ": "UTC", "LANG": "C.UTF-8", "PSQLRC": os.devnull, "OPENBLAS_NUM_THREADS": "1"}


def reset_environment():
    for name in list(filter(_INHERITED.fullmatch, os.environ)):
        del os.environ[name]
    os.environ.update(_FIXED)
    time.tzset()
    with suppress(locale.Error):
        locale.setlocale(locale.LC_CTYPE, "")
    os.umask(0o022)


def reset_signals():
    """A child inherits the signals that are ignored or blocked, as SIGINT is after `&` in a script.

    It does not inherit a handler. So one that does nothing frees the children, and `nohup` still protects the suite.
    """
    # Python itself ignores these two, and `subprocess` restores them.
    for number in signal.valid_signals() - {signal.SIGPIPE, signal.SIGXFSZ}:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler if number == signal.SIGINT else lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
