"""The command line: arguments in, one library call, files out.

Modules here import the library inside their functions, so that ``--help`` needs no torch.
"""

from torchroles.cli.main import main

__all__ = ["main"]
