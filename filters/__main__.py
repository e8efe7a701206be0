from filters.main import main

raise SystemExit(main())
