import sys

from gpaw_domom.cli import main

if __name__ == '__main__':
    sys.exit(main())
