"""``python -m experiments [NAME ...] --data DIR`` runs the studies."""

from experiments.harness import main

if __name__ == "__main__":
    main("experiments.studies")
