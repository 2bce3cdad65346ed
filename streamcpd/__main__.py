"""The `streamcpd` command, which is also `python -m streamcpd`."""

import gc
import sys


def main() -> None:
    """Run the command line."""
    try:
        from streamcpd.cli import main as run_command

        run_command()
    except ModuleNotFoundError as error:
        sys.exit(
            f"streamcpd: this needs {error.name}, which is not installed. After `pip install "
            "--no-deps` only streamcpd.client works; install without that flag for the commands."
        )
    finally:
        gc.freeze()  # spares the collections at exit


if __name__ == "__main__":
    main()
