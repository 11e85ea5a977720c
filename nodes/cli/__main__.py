from nodes.cli.main import main

main()
