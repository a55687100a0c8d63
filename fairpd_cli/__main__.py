"""`python -m fairpd_cli` is the `fairpd` command."""

from fairpd_cli.cli import main

if __name__ == "__main__":
    main(prog_name="fairpd")
