import sys

from invevolve_cli.main import main

sys.exit(main())
