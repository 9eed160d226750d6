from jaxalign.cli.main import main

raise SystemExit(main())
