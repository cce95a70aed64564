"""`python -m cfc_gym`."""

from cfc_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
