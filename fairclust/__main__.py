"""`python -m fairclust` is the `fairclust` command."""

from fairclust.cli import main

if __name__ == "__main__":
    main()
