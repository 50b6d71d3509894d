"""`python -m cobaya_modal`, the same as `cobaya-modal`."""

import sys

from .cli.main import main

sys.exit(main())
