from driftplane.cli.app import main

main()
