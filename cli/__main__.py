"""``python -m desim.cli``."""

from desim.cli.main import main

main()
