"""Run the sagdb command line from a checkout: `python cli.py --help`."""

from sagdb.commands import main

if __name__ == "__main__":
    main()
