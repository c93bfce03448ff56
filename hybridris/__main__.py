"""``python -m hybridris``."""

from hybridris.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
