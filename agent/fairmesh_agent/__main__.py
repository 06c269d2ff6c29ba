from fairmesh_agent.cli import main

raise SystemExit(main())
