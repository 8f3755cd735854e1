"""The command-line option that validating and fitting share."""

import argparse
import os
from pathlib import Path


def add_data_option(parser: argparse.ArgumentParser) -> None:
    default_dir = os.environ.get("VITALWARD_RECORDINGS", Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default_dir, metavar="DIR", help="the folder of recordings")
