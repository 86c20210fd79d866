"""``python -m duckstrata`` is the ``duckstrata`` command."""

from duckstrata._cli.main import main

main()
