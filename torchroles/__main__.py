"""``python -m torchroles``, which is also what ``torchrun -m torchroles`` starts."""

from torchroles.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
