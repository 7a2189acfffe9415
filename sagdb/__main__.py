"""The `sagdb` command."""

import sys


def main() -> None:
    try:
        from sagdb import commands

        commands.main()
    except ModuleNotFoundError as error:
        sys.exit(f"Error: the commands need {error.name}, which is not installed; install sagdb without --no-deps")


if __name__ == "__main__":
    main()
