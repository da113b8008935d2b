"""`python -m busyhour`."""

from busyhour.cli import main

main()
