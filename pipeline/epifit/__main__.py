"""`python -m epifit` is the `epifit` command."""

from epifit.cli import main

if __name__ == "__main__":
    main()
