"""``python -m flowgraph`` is the command."""

from flowgraph.cli import main

if __name__ == "__main__":
    main()
