"""`python -m rtmon`."""

from rtmon.cli import main

if __name__ == "__main__":
    main()
